# With Regrow installed:   cmake -B build && cmake --build build
# Or from its repository:  cmake -B build -D REGROW_GIT_URL=URL && cmake --build build
cmake_minimum_required(VERSION 3.25)
project(RegrowExamples LANGUAGES CXX)

if(REGROW_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(Regrow GIT_REPOSITORY ${REGROW_GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(Regrow)
else()
  find_package(Regrow 0.1 REQUIRED)
endif()

foreach(example bank job_queue secondary_index)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE Regrow::client)
endforeach()
