# Test code is not optimised: it builds in half the time, and the libraries under test still are.
add_compile_options(-O0)

regrow_component(regrow_test_support FOLDERS support USES regrow_common Boost::unit_test_framework)

# regrow_test(NAME FOLDER target...): one Boost.Test program from the sources in FOLDER.
function(regrow_test name folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  if(NOT sources)
    return()
  endif()
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_executable(${name} ${sources})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_link_libraries(${name} PRIVATE regrow_test_support ${ARGN})
  target_compile_definitions(${name} PRIVATE REGROW_BIN_DIR="${PROJECT_BINARY_DIR}/bin")
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900)
endfunction()

regrow_test(test_format unit/format)
regrow_test(test_ports unit/ports regrow_sim_ports)
regrow_test(test_node unit/node regrow_node regrow_sim_ports)
regrow_test(test_archiver unit/archiver regrow_archiver_actors regrow_sim_ports)
regrow_test(test_backupd unit/backupd regrow_backupd_actors regrow_sim_ports)
regrow_test(test_client unit/client regrow_cli)
regrow_test(test_tpcc unit/tpcc regrow_tpcc)
regrow_test(test_cluster cluster regrow_cli)
