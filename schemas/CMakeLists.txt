set(out ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${out})
file(GLOB schemas CONFIGURE_DEPENDS *.capnp)
foreach(schema ${schemas})
  cmake_path(GET schema FILENAME name)
  set(stem ${out}/schemas/${name})
  add_custom_command(
    OUTPUT ${stem}.c++ ${stem}.h
    COMMAND ${CAPNP_TOOL} compile --src-prefix=${PROJECT_SOURCE_DIR} -oc++:${out} ${schema}
    DEPENDS ${schema})
  list(APPEND sources ${stem}.c++)
endforeach()

add_library(regrow_schemas STATIC ${sources})
target_include_directories(regrow_schemas SYSTEM PUBLIC ${out})
target_link_libraries(regrow_schemas PUBLIC PkgConfig::CAPNP)
