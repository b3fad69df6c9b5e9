regrow_component(regrow_archiver FOLDERS . USES regrow_store)
regrow_actors(regrow_archiver_actors USES regrow_archiver)
regrow_daemon(regrow-archiver main.cpp regrow_archiver_actors regrow_s3)
regrow_precompile(regrow_archiver)
