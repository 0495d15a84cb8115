# Firmware for a Cortex-M4, whose vector table and sine table come from tables.lev.
#
#   cmake -G Ninja -B build --toolchain cortex-m4.cmake
#   ninja -C build run

cmake_minimum_required(VERSION 3.21)
project(firmware C)
include(../../integrations/cmake/Levare.cmake)

levare_add_library(tables tables.lev)

add_executable(firmware main.c)
target_link_libraries(firmware PRIVATE tables)

set(script "${CMAKE_CURRENT_SOURCE_DIR}/memory.ld")
target_compile_options(firmware PRIVATE -Os -Wall -Wextra -ffreestanding)
target_link_options(firmware PRIVATE -nostdlib "-T${script}" LINKER:--gc-sections,--fatal-warnings)
set_target_properties(firmware PROPERTIES SUFFIX .elf LINK_DEPENDS "${script}")

add_custom_target(run
  COMMAND qemu-system-arm -machine mps2-an386 -nographic -semihosting -kernel $<TARGET_FILE:firmware>
  USES_TERMINAL)
