find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(Boost 1.74 REQUIRED)
find_package(spdlog REQUIRED)
find_package(fmt REQUIRED)
pkg_check_modules(CAPNP REQUIRED IMPORTED_TARGET capnp)
pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)
# CMake 3.25 gives this one's -isystem flag in one form when it asks pkg-config, and in another from its cache.
# Always taking the second keeps the next run of CMake from rebuilding everything.
set_target_properties(PkgConfig::ZMQ PROPERTIES INTERFACE_COMPILE_OPTIONS "$CACHE{ZMQ_CFLAGS_OTHER}"
                      INTERFACE_INCLUDE_DIRECTORIES "$CACHE{ZMQ_INCLUDE_DIRS}")
pkg_check_modules(LMDB REQUIRED IMPORTED_TARGET lmdb)
pkg_check_modules(TOML REQUIRED IMPORTED_TARGET tomlplusplus)
pkg_check_modules(CODECS REQUIRED IMPORTED_TARGET libxxhash liblz4 libzstd)
pkg_check_modules(HTTP REQUIRED IMPORTED_TARGET cpp-httplib prometheus-cpp-core)
pkg_check_modules(S3 REQUIRED IMPORTED_TARGET libcurl pugixml libcrypto)
pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc)
find_program(CAPNP_TOOL capnp REQUIRED)

# CAF 0.17 ships neither a CMake nor a pkg-config file.
find_library(CAF_CORE caf_core REQUIRED)
add_library(CAF::core INTERFACE IMPORTED)
target_link_libraries(CAF::core INTERFACE ${CAF_CORE})
