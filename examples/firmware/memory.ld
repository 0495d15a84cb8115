/* The memory of Arm's MPS2 board. The firmware has no variables, so RAM holds only the stack. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 64K
}

ENTRY(reset)
stack_top = ORIGIN(RAM) + LENGTH(RAM);

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .variables : { *(.data*) *(.bss*) } > RAM
}

ASSERT(SIZEOF(.variables) == 0, "variables need start-up code that initialises them")
