/* Spells out the options of `levare` that match this compiler and its flags. It is never linked. */

#define QUOTED(text) #text
#define TEXT_OF(macro) QUOTED(macro)

#if defined __BYTE_ORDER__ && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define BY_ORDER(little, big) big
#else
#define BY_ORDER(little, big) little
#endif

/* ARCH is the triple's first word, and SUFFIX what its last word says about the ABI. */
#if defined _M_ARM64EC
#define ARCH "arm64ec"
#elif defined __x86_64__ || defined _M_X64
#define ARCH "x86_64"
#ifdef __ILP32__
#define SUFFIX "x32"
#endif
#elif defined __i386__ || defined _M_IX86
#define ARCH "i686"
#elif defined __arm64e__
#define ARCH "arm64e"
#elif defined __aarch64__ && defined __ILP32__ && defined __APPLE__
#define ARCH "arm64_32"
#elif defined __aarch64__ || defined _M_ARM64
#define ARCH BY_ORDER("aarch64", "aarch64_be")
#ifdef __ILP32__
#define SUFFIX "_ilp32"
#endif
#elif defined _M_ARM
#define ARCH "thumbv7a"

#elif defined __arm__
#if __ARM_ARCH_PROFILE == 'M' && __ARM_ARCH == 6
#define VERSION "v6m"
#define CPU "armv6s-m"
#elif __ARM_ARCH_PROFILE == 'M' && __ARM_ARCH == 7 && defined __ARM_FEATURE_DSP
#define VERSION "v7em"
#define CPU "armv7e-m"
#elif __ARM_ARCH_PROFILE == 'M' && __ARM_ARCH == 7
#define VERSION "v7m"
#define CPU "armv7-m"
#elif __ARM_ARCH_PROFILE == 'M' && __ARM_ARCH_ISA_THUMB == 1
#define VERSION "v8m.base"
#define CPU "armv8-m.base"
#elif __ARM_ARCH_PROFILE == 'M'
#define VERSION "v8m.main"
#define CPU "armv8-m.main"
#elif __ARM_ARCH_PROFILE == 'R' && __ARM_ARCH == 7
#define VERSION "v7r"
#define CPU "armv7-r"
#elif __ARM_ARCH_PROFILE == 'R'
#define VERSION "v8r"
#define CPU "armv8-r"
#elif defined __ARM_ARCH_7K__
#define VERSION "v7k"
#elif __ARM_ARCH >= 7
#define VERSION "v7a"
#elif __ARM_ARCH == 6
#define VERSION "v6"
#elif __ARM_ARCH == 5
#define VERSION "v5te"
#else
#define VERSION "v4t"
#endif
#define ARCH BY_ORDER("arm", "armeb") VERSION
#ifdef __ARM_PCS_VFP
#define SUFFIX "eabihf"
#define ABI "hard"
#else
#define SUFFIX "eabi"
#define ABI "soft"
#endif
#ifndef __APPLE__
#define BARE "none-" SUFFIX
#endif

#elif defined __riscv
#if defined __riscv_32e || defined __riscv_64e
#define BASE "e"
#else
#define BASE "i"
#endif
#if defined __riscv_atomic && defined __riscv_compressed
#define EXTENSIONS "ac"
#elif defined __riscv_atomic
#define EXTENSIONS "a"
#elif defined __riscv_compressed
#define EXTENSIONS "c"
#else
#define EXTENSIONS ""
#endif
#define ARCH "riscv" TEXT_OF(__riscv_xlen) BASE EXTENSIONS
#if __riscv_xlen == 32
#define INTEGERS "ilp32"
#else
#define INTEGERS "lp64"
#endif
#if defined __riscv_abi_rve
#define ABI INTEGERS "e"
#elif defined __riscv_float_abi_double
#define ABI INTEGERS "d"
#elif defined __riscv_float_abi_single
#define ABI INTEGERS "f"
#else
#define ABI INTEGERS
#endif

#elif defined __AVR__
#define ARCH "avr"
#ifndef __clang__
#define BARE "elf" /* GCC's spelling selects its rules for bit-fields. */
#endif
#if __AVR_ARCH__ == 100
#define CPU "avrtiny"
#elif __AVR_ARCH__ == 102
#define CPU "avrxmega2"
#elif __AVR_ARCH__ == 103
#define CPU "avrxmega3"
#elif __AVR_ARCH__ == 104
#define CPU "avrxmega4"
#elif __AVR_ARCH__ == 105
#define CPU "avrxmega5"
#elif __AVR_ARCH__ == 106
#define CPU "avrxmega6"
#elif __AVR_ARCH__ == 107
#define CPU "avrxmega7"
#elif defined __AVR_ARCH__
#define CPU "avr" TEXT_OF(__AVR_ARCH__)
#endif

#elif defined __MSP430__ && !defined __MSP430X_LARGE__
#define ARCH "msp430"
#ifdef __MSP430X__
#define CPU "msp430x"
#endif

#elif defined __mips__
#if !defined __mips64 && __mips_isa_rev == 6
#define ARCH BY_ORDER("mipsisa32r6el", "mipsisa32r6")
#elif !defined __mips64
#define ARCH BY_ORDER("mipsel", "mips")
#elif __mips_isa_rev == 6
#define ARCH BY_ORDER("mipsisa64r6el", "mipsisa64r6")
#else
#define ARCH BY_ORDER("mips64el", "mips64")
#endif
#if defined __mips64 && _MIPS_SZPTR == 32
#define SUFFIX "abin32"
#endif
#if __mips_isa_rev > 1
#define CPU "mips" TEXT_OF(__mips) "r" TEXT_OF(__mips_isa_rev)
#else
#define CPU "mips" TEXT_OF(__mips)
#endif

#elif defined __loongarch__
#define ARCH "loongarch" TEXT_OF(__loongarch_grlen)
#if __loongarch_grlen == 32
#define INTEGERS "ilp32"
#else
#define INTEGERS "lp64"
#endif
#if defined __loongarch_double_float
#define ABI INTEGERS "d"
#elif defined __loongarch_single_float
#define ABI INTEGERS "f"
#else
#define ABI INTEGERS "s"
#endif

#elif defined __powerpc64__
#define ARCH BY_ORDER("powerpc64le", "powerpc64")
#ifdef _CALL_ELF
#define ABI "elfv" TEXT_OF(_CALL_ELF)
#endif
#elif defined __powerpc__
#define ARCH BY_ORDER("powerpcle", "powerpc")
#elif defined __s390x__
#define ARCH "s390x"
#elif defined __sparc__ && defined __arch64__
#define ARCH "sparc64"
#elif defined __sparc__
#define ARCH "sparc"
#elif defined __m68k__
#define ARCH "m68k"
#elif defined __hexagon__
#define ARCH "hexagon"
#elif defined __XTENSA_EL__
#define ARCH "xtensa"
#elif defined __wasm64__
#define ARCH "wasm64"
#define BARE "unknown-unknown"
#elif defined __wasm32__
#define ARCH "wasm32"
#define BARE "unknown-unknown"
#endif

#ifndef SUFFIX
#define SUFFIX ""
#endif
#ifndef BARE
#define BARE "none"
#endif

#if defined __ANDROID__
#define SYSTEM "linux-android"
#elif defined __linux__
#define SYSTEM "linux-gnu" SUFFIX
#elif defined __ENVIRONMENT_MAC_OS_X_VERSION_MIN_REQUIRED__
#define SYSTEM "apple-darwin"
#elif defined __APPLE__
/* Only the caller knows the device, and whether it is a simulator. */
#elif defined __CYGWIN__
#define SYSTEM "pc-cygwin"
#elif defined __MINGW32__
#define SYSTEM "pc-windows-gnu"
#elif defined _WIN32
#define SYSTEM "pc-windows-msvc"
#elif defined __FreeBSD__
#define SYSTEM "freebsd"
#elif defined __NetBSD__ && defined __ARM_EABI__
#define SYSTEM "netbsd-" SUFFIX
#elif defined __NetBSD__
#define SYSTEM "netbsd"
#elif defined __OpenBSD__
#define SYSTEM "openbsd"
#elif defined __DragonFly__
#define SYSTEM "dragonfly"
#elif defined __sun
#define SYSTEM "solaris"
#elif defined __HAIKU__
#define SYSTEM "haiku"
#elif defined __Fuchsia__
#define SYSTEM "fuchsia"
#elif defined __EMSCRIPTEN__
#define SYSTEM "emscripten"
#elif defined __wasi__
#define SYSTEM "wasip1"
#elif !defined __unix__ && !defined _AIX
#define SYSTEM BARE
#endif

#ifdef __cplusplus
extern "C" {
extern const char levare_options[], levare_enums[];
}
#endif

const char levare_options[] = "\n"
#if defined ARCH && defined SYSTEM
    "LEVARE[--target=" ARCH "-" SYSTEM "]\n"
#endif
#ifdef CPU
    "LEVARE[--cpu=" CPU "]\n"
#endif
#ifdef ABI
    "LEVARE[--abi=" ABI "]\n"
#endif
    ;

/* No macro tells the size of an enum everywhere, so the size picks which option is well formed. */
enum levare_small { levare_zero };
#define OPENS_IF(condition) 'L', 'E', 'V', 'A', 'R', 'E', (condition) ? '[' : ' ', '-', '-'
#define SHORT_ENUMS 's', 'h', 'o', 'r', 't', '-', 'e', 'n', 'u', 'm', 's', ']', '\n'
const char levare_enums[] = {
    OPENS_IF(sizeof(enum levare_small) == 1), SHORT_ENUMS,
    OPENS_IF(sizeof(enum levare_small) != 1), 'n', 'o', '-', SHORT_ENUMS,
};
