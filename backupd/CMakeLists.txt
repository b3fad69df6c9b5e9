regrow_component(regrow_backupd FOLDERS . USES regrow_store)
regrow_actors(regrow_backupd_actors USES regrow_backupd)
regrow_daemon(regrow-backupd main.cpp regrow_backupd_actors regrow_s3)
regrow_precompile(regrow_backupd)
