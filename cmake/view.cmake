# regrow_view(TARGET PUBLIC|PRIVATE folder...): puts the headers of these folders, and no others, on the target's
# include path. The view has a link to each header, at the path by which sources include it.
function(regrow_view target scope)
  set(view ${PROJECT_BINARY_DIR}/include/${target})
  file(REMOVE_RECURSE ${view})
  list(TRANSFORM ARGN APPEND "/*.hpp" OUTPUT_VARIABLE patterns)
  file(GLOB headers RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS ${patterns})
  foreach(header ${headers})
    cmake_path(GET header PARENT_PATH parent)
    file(MAKE_DIRECTORY ${view}/${parent})
    file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${header} ${view}/${header} SYMBOLIC)
  endforeach()
  target_include_directories(${target} BEFORE ${scope} ${view})
endfunction()
