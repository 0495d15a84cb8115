# The build step of levare_add_library: runs LEVARE on SOURCE with the options that PROBE spells out,
# and with ARGUMENTS, which take precedence. It writes OBJECT, HEADER and the depfile.

cmake_minimum_required(VERSION 3.21)

file(STRINGS "${PROBE}" strings REGEX "LEVARE\\[[^]]*\\]")
string(REGEX MATCHALL "LEVARE\\[[^]]*\\]" probed "${strings}")
list(TRANSFORM probed REPLACE "LEVARE\\[(.*)\\]" "\\1")
list(REMOVE_DUPLICATES probed)

if(ARGUMENTS MATCHES "(^|;)--target(=|;)")
  list(FILTER probed EXCLUDE REGEX "^--(target|cpu|abi)=")
else()
  set(triples ${probed})
  list(FILTER triples INCLUDE REGEX "^--target=")
  list(LENGTH triples count)
  if(NOT count EQUAL 1)
    message(FATAL_ERROR "The compiler does not show one known target (it shows \"${triples}\"). "
      "Name the triple with levare_add_library(... TARGET triple).")
  endif()
endif()
foreach(option cpu abi)
  if(ARGUMENTS MATCHES "(^|;)--${option}(=|;)")
    list(FILTER probed EXCLUDE REGEX "^--${option}=")
  endif()
endforeach()

cmake_path(GET HEADER PARENT_PATH folder)
file(MAKE_DIRECTORY "${folder}")
execute_process(
  COMMAND "${LEVARE}" eval "${SOURCE}" ${probed} ${ARGUMENTS}
    --format obj -o "${OBJECT}" --header "${HEADER}" --depfile "${OBJECT}.d"
  RESULT_VARIABLE status)
if(NOT status MATCHES "^[0-9]+$")
  message(FATAL_ERROR "Cannot run ${LEVARE}: ${status}. Install it with `cargo install levare`, "
    "or configure with -DLEVARE_COMMAND=/path/to/levare.")
elseif(NOT status EQUAL 0)
  message(FATAL_ERROR "levare could not evaluate ${SOURCE}.")
endif()
