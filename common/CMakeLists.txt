regrow_component(regrow_common FOLDERS . format telemetry
                 USES regrow_schemas fmt::fmt spdlog::spdlog PkgConfig::CODECS Threads::Threads)
target_link_libraries(regrow_common PRIVATE PkgConfig::TOML PkgConfig::ZMQ)
target_compile_definitions(regrow_common PUBLIC REGROW_VERSION="${PROJECT_VERSION}")
regrow_component(regrow_ports FOLDERS io net USES regrow_common PkgConfig::LMDB PkgConfig::ZMQ)

regrow_component(regrow_store FOLDERS store USES regrow_ports)
target_link_libraries(regrow_store PRIVATE PkgConfig::SODIUM)

regrow_component(regrow_s3 FOLDERS s3 USES regrow_common)
target_link_libraries(regrow_s3 PRIVATE PkgConfig::S3)

regrow_component(regrow_http FOLDERS http USES regrow_common)
target_link_libraries(regrow_http PRIVATE PkgConfig::HTTP)

regrow_component(regrow_runtime FOLDERS actors USES regrow_ports regrow_http ${CAF_CORE})
target_precompile_headers(regrow_runtime PRIVATE <caf/all.hpp> <capnp/message.h> <fmt/format.h>)

regrow_component(regrow_sim_ports FOLDERS sim USES regrow_runtime)
