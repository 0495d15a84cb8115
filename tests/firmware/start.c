// Exits with 42 if `check` gives 0. It needs no C library.
int check(void);
void _start(void){ long r=check(); if(!r) r=42;
#if defined __arm__
 register long a __asm__("r0")=r; __asm__ volatile("movs r7,#1; svc 0"::"r"(a));
#elif defined __riscv
 register long a __asm__("a0")=r; __asm__ volatile("li a7,93; ecall"::"r"(a));
#elif defined __aarch64__
 register long a __asm__("x0")=r; __asm__ volatile("mov x8,#93; svc 0"::"r"(a));
#elif defined __powerpc__
 register long a __asm__("r3")=r; __asm__ volatile("li 0,1; sc"::"r"(a));
#elif defined __s390x__
 register long a __asm__("r2")=r; __asm__ volatile("svc 1"::"r"(a));
#elif defined __loongarch__
 register long a __asm__("$a0")=r; __asm__ volatile("li.w $a7,93; syscall 0"::"r"(a));
#elif defined __mips__
 register long a __asm__("$4")=r; __asm__ volatile("li $2,%1; syscall"::"r"(a),"i"(sizeof r==4?4001:5058));
#elif defined __sparc__
 register long a __asm__("o0")=r; __asm__ volatile("mov 1,%%g1; ta 0x6d"::"r"(a));
#elif defined __x86_64__
 __asm__ volatile("syscall"::"a"(60),"D"(r));
#elif defined __i386__
 __asm__ volatile("int $0x80"::"a"(1),"b"(r));
#endif
 for(;;);}
