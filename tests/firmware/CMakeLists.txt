# linked.lev for whichever toolchain is given. The program reaches it both directly and through an archive.
cmake_minimum_required(VERSION 3.21)
project(linked C)
include("${LEVARE_ROOT}/integrations/cmake/Levare.cmake")

add_library(checks STATIC linked.c)
target_compile_options(checks PRIVATE -ffreestanding ${LATE_FLAGS})
levare_add_library(tables linked.lev HEADER out.h FLAGS_FROM checks)
target_link_libraries(checks PUBLIC tables)

add_executable(program start.c)
target_compile_options(program PRIVATE ${LATE_FLAGS})
target_link_libraries(program PRIVATE tables checks)
target_link_options(program PRIVATE ${LATE_FLAGS} -nostdlib -static LINKER:--fatal-warnings)
