/* Arm's MPS2 board with the AN500 image, a Cortex-M7, as QEMU models it. */
#ifndef MPS2_H
#define MPS2_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CLOCK_HZ 25000000u

typedef struct {
    volatile uint32_t control, value, reload, interrupt;
} timer_registers;

#define TIMER0 ((timer_registers *)0x40000000u)
#define TIMER1 ((timer_registers *)0x40001000u)
#define TIMER_ENABLE 1u
#define TIMER_INTERRUPT_ENABLE 8u
#define LEDS (*(volatile uint32_t *)0x40028000u)
#define NVIC_ENABLE (*(volatile uint32_t *)0xE000E100u)
#define IRQ_UART0_RX 0u
#define IRQ_TIMER0 8u

int main(void);
void on_reset(void);
void on_uart_rx(void);

void uart_start(void);
/* Queue all of these bytes, or none. */
void uart_send(void *port, const uint8_t *bytes, size_t length);
/* Hand the UART what it can take now. True while more is queued. */
bool uart_transmit(void);
bool uart_take(uint8_t *byte);
/* Sleep until an interrupt, unless a byte is waiting already. */
void uart_sleep(void);

#endif
