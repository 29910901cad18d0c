#include "mps2.h"

typedef struct {
    volatile uint32_t data, state, control, interrupt, baud_divider;
} uart_registers;

#define UART0 ((uart_registers *)0x40004000u)
#define TX_FULL 1u
#define RX_FULL 2u
#define RX_INTERRUPT 2u
#define ENABLE_TX_RX_AND_RX_INTERRUPT 11u
#define FASTEST_DIVIDER 16u /* 1,562,500 baud; QEMU ignores it */

/* Powers of two, so that the counts may wrap. */
#define RX_BYTES 512u
#define TX_BYTES 16384u /* 300 ms of one channel at 24 kHz: a host's hiccup then loses nothing */

static volatile uint8_t received[RX_BYTES];
static volatile uint32_t rx_put, rx_taken;
static uint8_t queued[TX_BYTES];
static uint32_t tx_put, tx_taken;

void uart_start(void) {
    UART0->baud_divider = FASTEST_DIVIDER;
    UART0->control = ENABLE_TX_RX_AND_RX_INTERRUPT;
    NVIC_ENABLE = 1u << IRQ_UART0_RX;
    (void)UART0->data; /* tells QEMU that the receiver has room */
}

/* A byte that finds no room is lost, and its packet then fails its CRC. */
void on_uart_rx(void) {
    UART0->interrupt = RX_INTERRUPT;
    while (UART0->state & RX_FULL) {
        const uint8_t byte = (uint8_t)UART0->data;
        if (rx_put - rx_taken < RX_BYTES) {
            received[rx_put % RX_BYTES] = byte;
            rx_put++;
        }
    }
}

bool uart_take(uint8_t *byte) {
    if (rx_put == rx_taken) {
        return false;
    }
    *byte = received[rx_taken % RX_BYTES];
    rx_taken++;
    return true;
}

void uart_send(void *port, const uint8_t *bytes, size_t length) {
    (void)port;
    if (length <= TX_BYTES - (tx_put - tx_taken)) {
        for (size_t i = 0; i < length; i++) {
            queued[tx_put++ % TX_BYTES] = bytes[i];
        }
    }
}

bool uart_transmit(void) {
    while (tx_put != tx_taken && !(UART0->state & TX_FULL)) {
        UART0->data = queued[tx_taken++ % TX_BYTES];
    }
    return tx_put != tx_taken;
}

void uart_sleep(void) {
    __asm volatile("cpsid i" ::: "memory"); /* a masked interrupt still ends the sleep, so none is missed */
    if (rx_put == rx_taken) {
        __asm volatile("wfi");
    }
    __asm volatile("cpsie i\n isb" ::: "memory");
}
