cmake_minimum_required(VERSION 3.25)
project(Regrow VERSION 0.1.0 LANGUAGES CXX)

include(cmake/view.cmake)
if(NOT PROJECT_IS_TOP_LEVEL)
  include(cmake/client.cmake)
  return()
endif()

include(cmake/toolchain.cmake)
include(cmake/libraries.cmake)
include(cmake/component.cmake)

add_subdirectory(schemas)
add_subdirectory(common)
add_subdirectory(node)
add_subdirectory(archiver)
add_subdirectory(backupd)
add_subdirectory(cluster)
include(cmake/client.cmake)

option(BUILD_TESTING "Build the tests and the simulator" ON)
if(BUILD_TESTING)
  find_package(Boost REQUIRED COMPONENTS unit_test_framework)
  enable_testing()
  add_subdirectory(tests)
endif()

include(cmake/package.cmake)
