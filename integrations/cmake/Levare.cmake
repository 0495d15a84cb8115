# Turns a Lev file into a target that C and C++ can link to.
#
#   include(path/to/Levare.cmake)
#   levare_add_library(tables tables.lev)
#   target_link_libraries(firmware PRIVATE tables)    # and `#include "tables.h"`
#
# docs/firmware.md lists the keywords.
#
# The triple, CPU, ABI and size of enums come from the compiler itself. `probe.c` is compiled with the
# project's flags and spells them out in strings, which `run.cmake` reads back from its object file.

include_guard(GLOBAL)
if(CMAKE_VERSION VERSION_LESS 3.21)
  message(FATAL_ERROR "Levare.cmake needs CMake 3.21 or later, and this is ${CMAKE_VERSION}.")
endif()
cmake_policy(VERSION 3.21)

function(levare_add_library name source)
  cmake_parse_arguments(PARSE_ARGV 2 arg ""
    "HEADER;SECTION;PREFIX;FLAGS_FROM;TARGET;CPU;ABI" "CONSTANTS;OPTIONS")
  if(DEFINED arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "levare_add_library: unknown arguments: ${arg_UNPARSED_ARGUMENTS}")
  elseif(DEFINED arg_KEYWORDS_MISSING_VALUES)
    message(FATAL_ERROR "levare_add_library: no value after ${arg_KEYWORDS_MISSING_VALUES}")
  endif()
  _levare_find_command()
  _levare_add_probe(${name}_levare_probe "${arg_FLAGS_FROM}")

  cmake_path(ABSOLUTE_PATH source NORMALIZE)
  cmake_path(GET source STEM LAST_ONLY stem)
  if(NOT DEFINED arg_HEADER)
    set(arg_HEADER "${stem}.h")
  endif()
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/${name}.levare")
  get_property(is_multi_config GLOBAL PROPERTY GENERATOR_IS_MULTI_CONFIG)
  set(configs ${CMAKE_CONFIGURATION_TYPES})
  if(is_multi_config)
    string(APPEND folder "/$<CONFIG>")
  endif()
  set(object "${folder}/${stem}${CMAKE_C_OUTPUT_EXTENSION}")
  if(NOT CMAKE_C_OUTPUT_EXTENSION)
    string(APPEND object "${CMAKE_CXX_OUTPUT_EXTENSION}")
  endif()
  set(header "${folder}/include/${arg_HEADER}")

  set(arguments ${arg_CONSTANTS} ${arg_OPTIONS})
  foreach(keyword SECTION PREFIX TARGET CPU ABI)
    if(DEFINED arg_${keyword})
      string(TOLOWER ${keyword} option)
      list(APPEND arguments "--${option}=${arg_${keyword}}")
    endif()
  endforeach()

  set(script "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/run.cmake")
  add_custom_command(
    OUTPUT "${object}" "${header}"
    COMMAND "${CMAKE_COMMAND}"
      "-DLEVARE=${LEVARE_COMMAND}" "-DPROBE=$<TARGET_OBJECTS:${name}_levare_probe>"
      "-DSOURCE=${source}" "-DOBJECT=${object}" "-DHEADER=${header}" "-DARGUMENTS=${arguments}"
      -P "${script}"
    DEPENDS "${source}" "${LEVARE_COMMAND}" "${script}"
      ${name}_levare_probe "$<TARGET_OBJECTS:${name}_levare_probe>"
    DEPFILE "${object}.d"
    COMMENT "Evaluating Lev constants for ${name}"
    VERBATIM)
  add_custom_target(${name}_levare DEPENDS "${object}" "${header}")

  # An archive would lose a table that no code refers to, such as the vector table. As an object
  # library the file is linked exactly once, and before every archive.
  add_library(${name}_levare_object OBJECT IMPORTED GLOBAL)
  if(is_multi_config)
    foreach(config IN LISTS configs)
      string(TOUPPER ${config} suffix)
      string(REPLACE "$<CONFIG>" ${config} path "${object}")
      set_property(TARGET ${name}_levare_object APPEND PROPERTY IMPORTED_CONFIGURATIONS ${suffix})
      set_property(TARGET ${name}_levare_object PROPERTY IMPORTED_OBJECTS_${suffix} "${path}")
    endforeach()
  else()
    set_property(TARGET ${name}_levare_object PROPERTY IMPORTED_OBJECTS "${object}")
  endif()
  add_library(${name} INTERFACE)
  add_dependencies(${name} ${name}_levare)
  target_include_directories(${name} INTERFACE "$<BUILD_INTERFACE:${folder}/include>")
  target_link_libraries(${name} INTERFACE "$<TARGET_OBJECTS:${name}_levare_object>")
endfunction()

# Sets the cache variable LEVARE_COMMAND, unless the user has.
function(_levare_find_command)
  if(NOT LEVARE_COMMAND AND NOT "$ENV{LEVARE}" STREQUAL "")
    set(LEVARE_COMMAND "$ENV{LEVARE}" CACHE FILEPATH "The levare command" FORCE)
  endif()
  find_program(LEVARE_COMMAND levare DOC "The levare command" NO_CMAKE_FIND_ROOT_PATH)
  if(NOT EXISTS "${LEVARE_COMMAND}")
    message(FATAL_ERROR "The command `levare` was not found (LEVARE_COMMAND is ${LEVARE_COMMAND}). "
      "Install it with `cargo install levare`, or configure with -DLEVARE_COMMAND=/path/to/levare.")
  endif()
endfunction()

# An object library of probe.c, compiled as the current folder's files or those of `model` are.
function(_levare_add_probe probe model)
  get_property(languages GLOBAL PROPERTY ENABLED_LANGUAGES)
  if(C IN_LIST languages)
    set(language C)
    set(file "${CMAKE_CURRENT_BINARY_DIR}/${probe}.c")
  elseif(CXX IN_LIST languages)
    set(language CXX)
    set(file "${CMAKE_CURRENT_BINARY_DIR}/${probe}.cpp")
  else()
    message(FATAL_ERROR "levare_add_library asks the compiler for the target: enable C or CXX first.")
  endif()
  configure_file("${CMAKE_CURRENT_FUNCTION_LIST_DIR}/probe.c" "${file}" COPYONLY)
  add_library(${probe} OBJECT EXCLUDE_FROM_ALL "${file}")
  if(NOT model STREQUAL "")
    target_compile_options(${probe} PRIVATE
      "$<TARGET_PROPERTY:${model},COMPILE_OPTIONS>"
      "$<TARGET_PROPERTY:${model},INTERFACE_COMPILE_OPTIONS>")
  endif()
  # Under link-time optimisation the object file would not hold the strings as they are.
  set_property(TARGET ${probe} PROPERTY INTERPROCEDURAL_OPTIMIZATION OFF)
  if(CMAKE_${language}_COMPILER_ID MATCHES "GNU|Clang")
    set_property(SOURCE "${file}" PROPERTY COMPILE_OPTIONS -fno-lto -w)
  elseif(MSVC)
    set_property(SOURCE "${file}" PROPERTY COMPILE_OPTIONS /GL-)
  endif()
endfunction()
