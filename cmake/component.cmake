# regrow_component(NAME FOLDERS folder... [USES target...])
#
# A static library of the sources in the given folders, except main.cpp. Its include path shows only its own
# top-level folder and those of the targets that it uses, so a wrong include does not compile.
function(regrow_component name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "FOLDERS;USES")
  list(TRANSFORM arg_FOLDERS APPEND "/*.cpp")
  file(GLOB sources CONFIGURE_DEPENDS ${arg_FOLDERS})
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(${name} STATIC ${sources})

  cmake_path(GET CMAKE_CURRENT_SOURCE_DIR FILENAME top)
  set(view ${PROJECT_BINARY_DIR}/include/${top})
  file(MAKE_DIRECTORY ${view})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${view}/${top} SYMBOLIC)
  target_include_directories(${name} PUBLIC ${view})
  target_link_libraries(${name} PUBLIC ${arg_USES})
endfunction()

# regrow_precompile(TARGET [header...]): parses once the headers that nearly every source includes, which would
# otherwise take a third of a build.
function(regrow_precompile target)
  target_precompile_headers(${target} PRIVATE <algorithm> <chrono> <filesystem> <functional> <map> <memory> <optional>
      <set> <span> <string> <unordered_map> <variant> <vector> <fmt/format.h> <tl/expected.hpp> ${ARGN})
endfunction()

# regrow_actors(NAME USES target...): the component in actors/, built with CAF precompiled.
function(regrow_actors name)
  regrow_component(${name} FOLDERS actors ${ARGN} regrow_runtime)
  target_precompile_headers(${name} REUSE_FROM regrow_runtime)
endfunction()

add_custom_target(programs)

# regrow_program(NAME MAIN target...): a program in bin/, and a part of the target `programs`.
function(regrow_program name main)
  add_executable(${name} ${main})
  target_link_libraries(${name} PRIVATE ${ARGN})
  add_dependencies(programs ${name})
endfunction()

# regrow_daemon(NAME MAIN target...): a program that allocates with jemalloc, unless a sanitizer must. glibc's heap
# fragments under the aligned buffers of direct I/O, and so grows with each restore.
function(regrow_daemon name main)
  if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
    list(PREPEND ARGN PkgConfig::JEMALLOC)
  endif()
  regrow_program(${name} ${main} ${ARGN})
endfunction()
