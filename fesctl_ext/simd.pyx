"""Which of the CPU's vector instructions the kernels use."""


def instruction_set():
    return "portable"
