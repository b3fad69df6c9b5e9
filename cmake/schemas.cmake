# regrow_compile_schemas(VARIABLE schema...): generates C++ under generated/schemas/, and lists its sources in VARIABLE.
function(regrow_compile_schemas variable)
  set(out ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${out})
  set(sources)
  foreach(schema ${ARGN})
    cmake_path(GET schema FILENAME name)
    set(stem ${out}/schemas/${name})
    add_custom_command(
      OUTPUT ${stem}.c++ ${stem}.h
      COMMAND ${CAPNP_TOOL} compile --src-prefix=${PROJECT_SOURCE_DIR} -oc++:${out} ${schema}
      DEPENDS ${schema})
    list(APPEND sources ${stem}.c++)
  endforeach()
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()
