MAX_ENCODED_BYTES: int

def frame(body: bytes) -> bytes: ...

class Deframer:
    damaged: int
    def feed(self, data: bytes) -> list[bytes]: ...
