/* The firmware on the test bench. The protocol runs over the UART; the clock, ADC and DAC run over semihosting.
 *
 * The bench's clock stands still between orders, so results do not depend on how fast QEMU runs.
 */
#include "fes_bench.h"
#include "mps2.h"

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { MODE_READ = 0, MODE_WRITE = 4, APPLICATION_EXIT = 0x20026 };

static fes_bench bench;
static uintptr_t input, output;

static uintptr_t semihost(uintptr_t operation, uintptr_t argument) {
    register uintptr_t r0 __asm("r0") = operation;
    register uintptr_t r1 __asm("r1") = argument;
    __asm volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t call(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t third) {
    const uintptr_t arguments[] = {first, second, third};
    return semihost(operation, (uintptr_t)arguments);
}

/* Ends QEMU when the bench has gone. */
static void transfer(uintptr_t operation, uintptr_t file, const void *bytes, size_t length) {
    for (size_t left = length; left > 0u;) {
        const size_t still_left = call(operation, file, (uintptr_t)bytes + length - left, left);
        if (still_left >= left) {
            semihost(SYS_EXIT, APPLICATION_EXIT);
        }
        left = still_left;
    }
}

static void tell(char kind, const void *bytes, size_t length) {
    uint8_t message[1u + sizeof bench.state] = {(uint8_t)kind};
    for (size_t i = 0; i < length; i++) {
        message[1u + i] = ((const uint8_t *)bytes)[i];
    }
    transfer(SYS_WRITE, output, message, sizeof message);
}

static void send(void *port, const uint8_t *bytes, size_t length) {
    uart_send(port, bytes, length);
    while (uart_transmit()) {
    }
}

static void exchange(fes_bench *asking) {
    const size_t count_bytes = sizeof(int16_t) * asking->request.samples * asking->hal.adc_channels;
    tell('R', &asking->request, sizeof asking->request);
    transfer(SYS_READ, input, &asking->block, offsetof(fes_bench_block, counts) + count_bytes);
}

int main(void) {
    input = call(SYS_OPEN, (uintptr_t) ":tt", MODE_READ, 3);
    output = call(SYS_OPEN, (uintptr_t) ":tt", MODE_WRITE, 3);
    uart_start();
    bench.send = send;
    bench.exchange = exchange;
    for (;;) {
        struct {
            uint32_t boot, uart_bytes, ticks;
        } order = {0, 0, 0};
        transfer(SYS_READ, input, &order, sizeof order);
        if (order.boot) {
            transfer(SYS_READ, input, &bench.setup, sizeof bench.setup);
            if (!fes_bench_boot(&bench)) {
                semihost(SYS_EXIT, APPLICATION_EXIT);
            }
        }
        for (uint32_t i = 0; i < order.uart_bytes; i++) {
            uint8_t byte;
            while (!uart_take(&byte)) {
                uart_sleep();
            }
            fes_receive(&bench.board, &byte, 1);
        }
        fes_bench_run(&bench, order.ticks);
        tell('S', &bench.state, sizeof bench.state);
    }
}
