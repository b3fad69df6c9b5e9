regrow_component(regrow_client FOLDERS client USES regrow_common PkgConfig::ZMQ)
target_include_directories(regrow_client PUBLIC client/include)
regrow_component(regrow_tpcc FOLDERS tpcc USES regrow_client)
pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3)
pkg_check_modules(EDIT REQUIRED IMPORTED_TARGET libedit)
regrow_component(regrow_cli FOLDERS cli chaos bench transfer USES regrow_tpcc PkgConfig::FUSE PkgConfig::EDIT)
# Commands spend their time in the libraries above, and build much faster this way.
target_compile_options(regrow_cli PRIVATE -O1)
# But for these, which touch each byte of an import.
set_source_files_properties(transfer/json_object.cpp transfer/record.cpp transfer/sorter.cpp transfer/text.cpp
                            PROPERTIES COMPILE_OPTIONS -O2 SKIP_PRECOMPILE_HEADERS ON)
regrow_precompile(regrow_cli <thread>)
regrow_program(regrow cli/main.cpp regrow_cli)

# `regrow bench` looks for the peer at the same place beside bin/ as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/regrow)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/bench/postgres ${PROJECT_BINARY_DIR}/share/regrow/postgres SYMBOLIC)
