regrow_component(regrow_archiver FOLDERS . USES regrow_ports)
regrow_actors(regrow_archiver_actors USES regrow_archiver)
regrow_daemon(regrow-archiver main.cpp regrow_archiver_actors)
regrow_precompile(regrow_archiver)
