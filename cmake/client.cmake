# Regrow::client, the C++ client that users link. Its headers are in cluster/client/include, and need only the
# standard library.
#
# Regrow's own build makes a shared library of it, so that a program needs the headers of no other library. As a
# part of another project, as by FetchContent, this file is all that is built. The library is then static, unless
# BUILD_SHARED_LIBS is set.
set(root ${PROJECT_SOURCE_DIR})
file(GLOB sources CONFIGURE_DEPENDS ${root}/cluster/client/api/*.cpp)

if(PROJECT_IS_TOP_LEVEL)
  add_library(regrow_api SHARED ${sources})
  target_link_libraries(regrow_api PRIVATE cluster_client PkgConfig::TOML)
  regrow_view(regrow_api PRIVATE cluster/client/api)
  target_link_options(regrow_api PRIVATE LINKER:--no-undefined,--as-needed,--exclude-libs,ALL)
  # So that `cmake --install` has all that it needs after the quickstart.
  add_dependencies(programs regrow_api)
else()
  find_package(Threads REQUIRED)
  find_package(PkgConfig REQUIRED)
  pkg_check_modules(REGROW_NEEDS IMPORTED_TARGET capnp libzmq fmt tomlplusplus)
  find_path(REGROW_CPPZMQ_DIR zmq.hpp)
  find_path(REGROW_EXPECTED_DIR tl/expected.hpp)
  find_program(CAPNP_TOOL capnp)
  if(NOT (REGROW_NEEDS_FOUND AND REGROW_CPPZMQ_DIR AND REGROW_EXPECTED_DIR AND CAPNP_TOOL))
    message(FATAL_ERROR "Regrow's client lacks a library. On Debian, run: apt-get install capnproto libcapnp-dev "
                        "libzmq3-dev cppzmq-dev libfmt-dev libtomlplusplus-dev libexpected-dev")
  endif()

  include(${root}/cmake/schemas.cmake)
  regrow_compile_schemas(generated ${root}/schemas/common.capnp ${root}/schemas/admin.capnp
                         ${root}/schemas/client.capnp)

  file(GLOB core CONFIGURE_DEPENDS ${root}/cluster/client/*.cpp)
  set(common base/descriptors base/encoding base/error base/posix base/text_file config/home wire/address wire/bundle
      wire/endpoints wire/key_file wire/local_socket wire/public_key wire/wire wire/zmq_setup)
  list(TRANSFORM common REPLACE ".+" "${root}/common/\\0.cpp")

  add_library(regrow_api ${sources} ${core} ${common} ${generated})
  regrow_view(regrow_api PRIVATE cluster/client/api cluster/client common/base common/config common/wire)
  target_include_directories(regrow_api BEFORE PRIVATE ${PROJECT_BINARY_DIR}/generated)
  target_include_directories(regrow_api SYSTEM PRIVATE ${REGROW_CPPZMQ_DIR} ${REGROW_EXPECTED_DIR})
  target_link_libraries(regrow_api PRIVATE PkgConfig::REGROW_NEEDS Threads::Threads)
  # The other project's warnings are meant for its own code.
  target_compile_options(regrow_api PRIVATE -w)
endif()

add_library(Regrow::client ALIAS regrow_api)
target_include_directories(regrow_api PUBLIC $<BUILD_INTERFACE:${root}/cluster/client/include>)
target_compile_features(regrow_api PUBLIC cxx_std_20)
set_target_properties(regrow_api PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
# Before version 1, each minor release may change the binary interface.
set_target_properties(regrow_api PROPERTIES OUTPUT_NAME regrow EXPORT_NAME client CXX_STANDARD 20 UNITY_BUILD OFF
                      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
