pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3)
pkg_check_modules(EDIT REQUIRED IMPORTED_TARGET libedit)

regrow_folder(client IN_CLIENT USES common_config common_peers)
target_include_directories(cluster_client PUBLIC client/include)
regrow_folder(tpcc USES cluster_client)

# Commands spend their time in the libraries above, and build much faster this way.
add_compile_options(-O1)
regrow_folder(terminal USES cluster_client common_telemetry)
regrow_folder(admin/folder USES cluster_terminal)
regrow_folder(admin/daemons USES cluster_admin_folder cluster_tpcc)
regrow_folder(admin/history USES cluster_admin_daemons)
regrow_folder(admin/scratch USES cluster_admin_history)
regrow_folder(cli TEMPORARILY_WITH shell transfer chaos bench
              USES cluster_admin_scratch PkgConfig::FUSE PkgConfig::EDIT)
# But for these, which touch each byte of an import.
set_source_files_properties(transfer/json_object.cpp transfer/record.cpp transfer/sorter.cpp transfer/text.cpp
                            PROPERTIES COMPILE_OPTIONS -O2 SKIP_PRECOMPILE_HEADERS ON)
regrow_program(regrow cli/main.cpp cluster_cli)

# `regrow bench` looks for the peer at the same place beside bin/ as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/regrow)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/bench/postgres ${PROJECT_BINARY_DIR}/share/regrow/postgres SYMBOLIC)
