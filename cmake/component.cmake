# regrow_folder(FOLDER [IN_CLIENT] [PRECOMPILED target] [USES target...])
#
# Makes a static library of one folder's sources, except main.cpp. The library of node/wal is named node_wal. Its
# include path shows only its own headers and those of the targets that it uses, directly or not. So a wrong include
# does not compile. A folder can use only folders that were declared before it, so there is no cycle.
#
# IN_CLIENT: the code also goes into the shared library that users link.
# PRECOMPILED: takes the precompiled headers of this target, and not those of regrow_precompiled.
function(regrow_folder folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg IN_CLIENT PRECOMPILED USES)
  file(RELATIVE_PATH path ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR}/${folder})
  string(MAKE_C_IDENTIFIER ${path} name)
  foreach(used ${arg_USES})
    if(NOT TARGET ${used})
      message(FATAL_ERROR "${path} uses ${used}, which is not declared before it. Folders must not form a cycle.")
    endif()
  endforeach()

  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(${name} STATIC ${sources})
  target_link_libraries(${name} PUBLIC ${arg_USES})
  regrow_view(${name} PUBLIC ${folder})

  if(arg_IN_CLIENT)
    set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  elseif(NOT arg_PRECOMPILED)
    target_precompile_headers(${name} REUSE_FROM regrow_precompiled)
  elseif(NOT arg_PRECOMPILED STREQUAL name)
    target_precompile_headers(${name} REUSE_FROM ${arg_PRECOMPILED})
  endif()
endfunction()

# The headers that nearly every source includes are parsed once. They would otherwise take a third of a build.
set(REGROW_USUAL_HEADERS <algorithm> <chrono> <deque> <filesystem> <functional> <map> <memory> <optional> <set> <span>
    <string> <thread> <unordered_map> <variant> <vector> <capnp/message.h> <fmt/format.h> <tl/expected.hpp>)
file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(regrow_precompiled OBJECT ${PROJECT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(regrow_precompiled PRIVATE fmt::fmt PkgConfig::CAPNP)
target_precompile_headers(regrow_precompiled PRIVATE ${REGROW_USUAL_HEADERS})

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
