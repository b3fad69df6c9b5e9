# regrow-fuzz, which scripts/fuzz builds and runs. Clang compiles only the decoders and the targets, with coverage
# and sanitizers. All that they call comes from the ordinary libraries, which keeps the build short.

set(libraries node_server archiver_server backupd_server cluster_client common_sim)
file(GLOB targets CONFIGURE_DEPENDS *.cpp)

# Never linked: it shows the sources to the linter.
add_library(regrow_fuzz_targets OBJECT EXCLUDE_FROM_ALL ${targets})
target_link_libraries(regrow_fuzz_targets PRIVATE tests_support cluster_cli ${libraries})

set(decoders
    common/format/{block,file_header,log_record,redo,replay,tree_page,undo}
    common/{base/encoding,base/text_file,base/utf8,config/settings,config/toml_edit,config/units,wire/address,wire/allow_list,wire/bundle,wire/public_key,wire/wire}
    common/peers/{archive,backup}
    common/failover/{lease,lease_file}
    node/{sessions/protocol,base/control_store,restart/inquiry,restart/takeover,restore/rebuild_job,restore/undo_fetcher}
    node/wal/{log_file,log_reader,log_writer}
    archiver/{log/batch,log/event_block,log/event_log,log/log_state,log/workspace,folder/control,tail/tail_format,bucket/tail_piece}
    archiver/runs/{bloom_filter,changed_ranges,run_directory,run_format,run_index,run_reader}
    archiver/{archive/archive_recovery,server/protocol,history/history_reader,history/raw_log,merge/merge,lookup/lineage,lookup/lookup,lookup/lookup_plan,verify/verification}
    backupd/{heat/heat_book,images/image,images/image_reader,images/manifest,server/protocol,uploads/uploads,catalog/verification}
    backupd/stand_in/{stand_in_file,stand_in_log,stand_in_service}
    cluster/{client/codec,terminal/escape,terminal/key_text}
    cluster/transfer/formats/{layout_guess,columns,delimited_reader,header,header_checks,json_object,json_reader}
    cluster/transfer/formats/{key_columns,layout,row_comparison,reader,record,text,text_input,writer})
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
  foreach(name ${names})
    if(NOT EXISTS ${name})
      message(FATAL_ERROR "${name} is gone. Mend the list of decoders, so that the fuzzers still cover its code.")
    endif()
  endforeach()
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
