# regrow-fuzz, which scripts/fuzz builds and runs. Clang compiles only the decoders and the targets, with coverage
# and sanitizers. All that they call comes from the ordinary libraries, which keeps the build short.

set(libraries regrow_node regrow_archiver regrow_backupd regrow_client regrow_sim_ports regrow_store
              regrow_ports regrow_common regrow_schemas)
file(GLOB targets CONFIGURE_DEPENDS *.cpp)

# Never linked: it shows the sources to the linter.
add_library(regrow_fuzz_targets OBJECT EXCLUDE_FROM_ALL ${targets})
target_link_libraries(regrow_fuzz_targets PRIVATE regrow_test_support ${libraries})

set(decoders
    common/format/{block,file_header,log_record,redo,replay,tree_page,undo}
    common/{address,allow_list,bundle,encoding,public_key,settings,text_file,toml_edit,units,utf8,wire}
    node/{protocol,restart/control_store,restart/takeover,restore/rebuild_job,restore/undo_fetcher}
    node/wal/{log_file,log_reader,log_writer}
    archiver/{archive_recovery,batch,bloom_filter,control,log_state,lookup,lookup_plan,protocol}
    archiver/{run_format,run_index,run_reader,tail_format,tail_piece,workspace}
    archiver/{changed_ranges,event_block,event_log,inquiry,lineage,merge,run_directory,verification}
    backupd/{image,image_reader,manifest,protocol,uploads,verification}
    cluster/{client/codec,cli/escape,cli/key_text}
    cluster/transfer/{candidate,columns,delimited_reader,header,header_doubts,json_object,json_reader}
    cluster/transfer/{key_columns,layout,likeness,reader,record,text,text_input,writer})
# Each line above is compiled as one source, and so are the targets.
function(batch_of variable)
  list(TRANSFORM ARGN REPLACE ".+" "#include \"\\0\"\n" OUTPUT_VARIABLE lines)
  list(JOIN lines "" text)
  list(GET ARGN 0 first)
  file(RELATIVE_PATH name ${PROJECT_SOURCE_DIR} ${first})
  string(MAKE_C_IDENTIFIER ${name} name)
  set(batch ${CMAKE_CURRENT_BINARY_DIR}/${name}.cxx)
  file(CONFIGURE OUTPUT ${batch} CONTENT "${text}" @ONLY)
  set(${variable} ${${variable}} ${batch} PARENT_SCOPE)
endfunction()

set(sources)
batch_of(sources ${targets})
foreach(group ${decoders})
  string(REGEX MATCH "(.*){(.*)}" group ${group})
  string(REPLACE "," ";" names ${CMAKE_MATCH_2})
  list(TRANSFORM names REPLACE ".+" "${PROJECT_SOURCE_DIR}/${CMAKE_MATCH_1}\\0.cpp")
  batch_of(sources ${names})
endforeach()

set(clang clang++-14 -fsanitize=fuzzer,address,undefined -fno-sanitize=vptr,function -fno-sanitize-recover=all)
list(TRANSFORM TOML_CFLAGS REPLACE "^-I" "-isystem" OUTPUT_VARIABLE toml_flags)
set(compile ${clang} -std=c++20 -O1 -gline-tables-only -DNDEBUG -DFMT_SHARED ${toml_flags}
            -I${PROJECT_SOURCE_DIR} -I${PROJECT_SOURCE_DIR}/cluster/client/include
            -isystem ${PROJECT_BINARY_DIR}/generated)

set(header ${CMAKE_CURRENT_BINARY_DIR}/precompiled.pch)
add_custom_command(
  OUTPUT ${header}
  COMMAND ${compile} -fpch-instantiate-templates -x c++-header ${CMAKE_CURRENT_SOURCE_DIR}/precompiled.hpp
          -o ${header} -MD -MF ${header}.d
  DEPENDS regrow_schemas
  DEPFILE ${header}.d)

foreach(source ${sources})
  set(object ${source}.o)
  add_custom_command(
    OUTPUT ${object}
    COMMAND ${compile} -include-pch ${header} -c ${source} -o ${object} -MD -MF ${object}.d
    DEPENDS ${header} ${source}
    DEPFILE ${object}.d)
  list(APPEND objects ${object})
endforeach()

# Clang links it too, for its runtime. The libraries' batches have the decoders again, and the first definition counts.
list(JOIN clang " " linker)
string(REPLACE "<CMAKE_CXX_COMPILER>" "${linker}" CMAKE_CXX_LINK_EXECUTABLE "${CMAKE_CXX_LINK_EXECUTABLE}")
add_executable(regrow-fuzz EXCLUDE_FROM_ALL ${objects})
set_target_properties(regrow-fuzz PROPERTIES LINKER_LANGUAGE CXX RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
target_link_libraries(regrow-fuzz PRIVATE ${libraries})
target_link_options(regrow-fuzz PRIVATE LINKER:--allow-multiple-definition)
