# Test code is not optimised: it builds in half the time, and the libraries under test still are.
add_compile_options(-O0)

regrow_folder(support PRECOMPILED tests_support USES common_config common_telemetry Boost::unit_test_framework)
# The test programs share this precompiled header, and may include each other's headers.
target_precompile_headers(tests_support PRIVATE ${REGROW_USUAL_HEADERS} <boost/test/unit_test.hpp>)
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/view)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR}/view/tests SYMBOLIC)
target_include_directories(tests_support PUBLIC ${CMAKE_CURRENT_BINARY_DIR}/view)

# regrow_test_program(NAME FOLDER target...): one Boost.Test program from the sources in FOLDER.
function(regrow_test_program name folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_executable(${name} ${sources})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_link_libraries(${name} PRIVATE tests_support ${ARGN})
  target_precompile_headers(${name} REUSE_FROM tests_support)
endfunction()

# regrow_test(NAME FOLDER target...): such a program as one test of CTest. Exit status 77 means skipped.
function(regrow_test name folder)
  regrow_test_program(${ARGV})
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900 SKIP_RETURN_CODE 77)
endfunction()

# regrow_process_test(NAME FOLDER target...): such a program, whose cases start real clusters. They spend most of their
# time waiting, so each is a test of its own, NAME/SUITE/CASE, and CTest runs several at once.
function(regrow_process_test name folder)
  regrow_test_program(${ARGV})
  set(script ${CMAKE_CURRENT_BINARY_DIR}/${name}_cases.cmake)
  file(CONFIGURE OUTPUT ${script} CONTENT
       "set(path \"${PROJECT_BINARY_DIR}/tests/${name}\")\ninclude(\"${PROJECT_SOURCE_DIR}/cmake/test_cases.cmake\")\n")
  set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES ${script})
endfunction()

regrow_folder(s3/rig PRECOMPILED tests_support USES common_s3 tests_support)
target_link_libraries(tests_s3_rig PRIVATE PkgConfig::S3)
target_compile_definitions(tests_s3_rig PRIVATE REGROW_TOOLS_DIR="${PROJECT_SOURCE_DIR}/build/tools")

regrow_test(test_format unit/format)
regrow_test(test_ports unit/ports common_sim)
regrow_test(test_store unit/store common_store common_sim)
regrow_test(test_s3 s3 tests_s3_rig)
regrow_test(test_node unit/node node_server common_sim)
regrow_test(test_archiver unit/archiver archiver_actors common_sim)
regrow_test(test_backupd unit/backupd backupd_actors archiver_actors node_server common_sim)
regrow_test(test_failover unit/failover node_actors archiver_actors backupd_actors common_sim)
target_sources(test_failover PRIVATE unit/node/messages.cpp)
regrow_test(test_client unit/client cluster_cli)
set_source_files_properties(unit/client/tuple_test.cpp PROPERTIES COMPILE_DEFINITIONS
                            REGROW_TUPLE_VECTORS="${CMAKE_CURRENT_SOURCE_DIR}/unit/client/tuple_vectors.txt")
regrow_test(test_transfer unit/transfer cluster_transfer)
regrow_test(test_tpcc unit/tpcc cluster_tpcc)
regrow_test(test_bench_parts unit/bench cluster_bench_results cluster_bench_workloads)
regrow_test(test_paper paper node_server archiver_actors backupd_actors common_sim)
target_sources(test_paper PRIVATE unit/node/rig.cpp unit/node/messages.cpp unit/archiver/model_log.cpp)

regrow_folder(sim/cluster USES cluster_client node_actors archiver_actors backupd_actors common_sim)
regrow_folder(sim/checks USES tests_sim_cluster)
regrow_folder(sim/load USES tests_sim_checks)
regrow_folder(sim/faults USES tests_sim_load)
foreach(part cluster checks load faults)
  target_compile_options(tests_sim_${part} PRIVATE -O1)
endforeach()
add_executable(regrow-sim sim/main.cpp)
# The linker takes each inline function from the first object that has it, so an unoptimised main would slow all down.
target_compile_options(regrow-sim PRIVATE -O2)
target_link_libraries(regrow-sim PRIVATE tests_sim_faults)
regrow_test(test_sim sim tests_sim_faults)
add_test(NAME sim_seeds COMMAND regrow-sim --seed 1 --count 300)
add_test(NAME sim_bucket_seeds COMMAND regrow-sim --seed 1000000 --count 32)
add_test(NAME sim_rule_breaks_apply COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/sim/break-rules --check)

regrow_process_test(test_cluster cluster cluster_cli Regrow::client)
# The public client has types of the same names as the internal one.
set_source_files_properties(cluster/api_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
regrow_folder(bucket/rig PRECOMPILED tests_support USES cluster_cli tests_s3_rig tests_support)
target_sources(tests_bucket_rig PRIVATE cluster/harness.cpp cluster/cloning.cpp)
regrow_process_test(test_bucket bucket tests_bucket_rig)
# A second S3 server gets the cases that depend on the server, but for three. SeaweedFS makes a missing bucket on a PUT,
# does not escape a + in the key of an unfinished upload, and takes up to a minute over racing writes.
add_test(NAME seaweedfs_s3 COMMAND test_s3 --run_test=reads,writes,listings
         --run_test=!reads/only_no_such_key_is_not_found
         --run_test=!listings/only_abandoned_uploads_under_the_prefix_are_aborted
         --run_test=!writes/of_racing_conditional_writes_one_wins)
set_tests_properties(seaweedfs_s3 PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77 ENVIRONMENT REGROW_TEST_S3=seaweedfs)
regrow_test(test_stored stored tests_bucket_rig)
set_source_files_properties(stored/stored_cluster.cpp PROPERTIES COMPILE_DEFINITIONS
                            REGROW_STORED_DIR="${CMAKE_CURRENT_SOURCE_DIR}/stored")
add_executable(bucket-bench bucket/main.cpp)
set_target_properties(bucket-bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
target_link_libraries(bucket-bench PRIVATE tests_bucket_rig)
regrow_process_test(test_bench bench cluster_cli)
target_sources(test_bench PRIVATE cluster/harness.cpp)
set_source_files_properties(cluster/harness.cpp PROPERTIES COMPILE_DEFINITIONS
                            REGROW_BIN_DIR="${PROJECT_BINARY_DIR}/bin")
set_source_files_properties(cluster/recover_test.cpp PROPERTIES COMPILE_DEFINITIONS
                            REGROW_README="${PROJECT_SOURCE_DIR}/README.md")

foreach(route find_package fetch_content)
  add_test(NAME cxx_${route} COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/cxx/test_installed.py ${route} ${PROJECT_BINARY_DIR})
  set_tests_properties(cxx_${route} PROPERTIES TIMEOUT 900)
endforeach()
# A program that links the installed library needs the same sanitizers.
set_tests_properties(cxx_find_package PROPERTIES ENVIRONMENT "CXXFLAGS=${CMAKE_CXX_FLAGS}")
# For scripts/lint. Those two tests build the examples as a user would.
file(GLOB examples CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cluster/examples/cxx/*.cpp)
add_library(regrow_examples OBJECT EXCLUDE_FROM_ALL ${examples})
target_link_libraries(regrow_examples PRIVATE Regrow::client)
set_target_properties(regrow_examples PROPERTIES UNITY_BUILD OFF)

add_test(NAME test_python COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/python/run -q)
set_tests_properties(test_python PROPERTIES TIMEOUT 900 ENVIRONMENT REGROW_PROGRAM=${PROJECT_BINARY_DIR}/bin/regrow)

add_subdirectory(fuzz)
