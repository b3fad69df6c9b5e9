pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3)
pkg_check_modules(EDIT REQUIRED IMPORTED_TARGET libedit)

regrow_folder(client IN_CLIENT USES common_config)
target_include_directories(cluster_client PUBLIC client/include)
regrow_folder(tpcc/tables USES cluster_client)
regrow_folder(tpcc/transactions USES cluster_tpcc_tables)
regrow_folder(tpcc USES cluster_tpcc_transactions)

# Commands spend their time in the libraries above, and build much faster this way.
add_compile_options(-O1)
regrow_folder(terminal USES cluster_client common_telemetry)
regrow_folder(admin/peers USES cluster_client common_peers)
regrow_folder(admin/folder USES cluster_admin_peers cluster_terminal)
regrow_folder(admin/daemons USES cluster_admin_folder cluster_tpcc)
regrow_folder(admin/history USES cluster_admin_daemons)
regrow_folder(admin/scratch USES cluster_admin_history)
regrow_folder(transfer/formats USES cluster_terminal)
regrow_folder(transfer USES cluster_transfer_formats cluster_admin_scratch)
regrow_folder(shell USES cluster_admin_folder PkgConfig::EDIT)
regrow_folder(bench/base USES cluster_terminal)
regrow_folder(chaos USES cluster_admin_scratch cluster_bench_base cluster_tpcc PkgConfig::FUSE)
regrow_folder(cli USES cluster_transfer cluster_shell cluster_chaos cluster_bench_base)
# These sources touch each byte of an import, and so are fully optimised.
set_source_files_properties(transfer/formats/json_object.cpp transfer/formats/record.cpp transfer/formats/text.cpp
                            transfer/sorter.cpp PROPERTIES COMPILE_OPTIONS -O2 SKIP_PRECOMPILE_HEADERS ON)
regrow_program(regrow cli/main.cpp cluster_cli)

# The benchmarks are a program of their own, which `regrow bench` starts.
regrow_folder(bench/charts USES cluster_terminal)
regrow_folder(bench/experiments USES cluster_bench_base cluster_bench_charts)
regrow_folder(bench/results USES cluster_bench_experiments)
regrow_folder(bench/workloads USES cluster_bench_experiments cluster_admin_daemons cluster_tpcc)
regrow_folder(bench/trials USES cluster_bench_results cluster_bench_workloads cluster_admin_scratch)
regrow_program(regrow-bench cli/bench/main.cpp cluster_bench_trials cluster_cli)

# regrow-bench looks for the peer at the same place beside bin/ as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/regrow)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/bench/postgres ${PROJECT_BINARY_DIR}/share/regrow/postgres SYMBOLIC)
