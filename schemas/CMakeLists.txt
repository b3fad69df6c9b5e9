include(${PROJECT_SOURCE_DIR}/cmake/schemas.cmake)
file(GLOB schemas CONFIGURE_DEPENDS *.capnp)
regrow_compile_schemas(sources ${schemas})

add_library(regrow_schemas STATIC ${sources})
target_include_directories(regrow_schemas SYSTEM PUBLIC ${PROJECT_BINARY_DIR}/generated)
target_link_libraries(regrow_schemas PUBLIC PkgConfig::CAPNP)
set_target_properties(regrow_schemas PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
