// Prints a table that is in program memory.
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "out.h"

static void put(char c) {
    while (!(UCSR0A & 1 << UDRE0)) {}
    UDR0 = c;
}

int main(void) {
    UCSR0B = 1 << TXEN0;
    for (uint8_t i = 0; i < 4; i++) put(pgm_read_byte(&TABLE[i]));
    put('\n');
    cli();
    sleep_mode();
}
