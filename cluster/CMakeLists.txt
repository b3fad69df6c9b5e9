regrow_component(regrow_client FOLDERS client USES regrow_common PkgConfig::ZMQ)
regrow_component(regrow_tpcc FOLDERS tpcc USES regrow_client)
regrow_component(regrow_cli FOLDERS cli USES regrow_tpcc)
regrow_program(regrow cli/main.cpp regrow_cli)
