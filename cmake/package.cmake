# What `cmake --install` installs, and the target `deb`, which packs the same into the build folder.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(deploy ${PROJECT_SOURCE_DIR}/cluster/deploy)
set(generated ${PROJECT_BINARY_DIR}/package)
set(installed_programs regrow regrow-bench regrow-node regrow-archiver regrow-backupd)

install(TARGETS ${installed_programs})
install(FILES ${deploy}/alerts.yml ${deploy}/cluster.example.toml DESTINATION ${CMAKE_INSTALL_DATADIR}/regrow)
install(DIRECTORY cluster/bench/postgres DESTINATION ${CMAKE_INSTALL_DATADIR}/regrow USE_SOURCE_PERMISSIONS
        PATTERN __pycache__ EXCLUDE)

# `--component client` installs only these.
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/Regrow)
install(TARGETS regrow_api EXPORT Regrow COMPONENT client INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cluster/client/include/regrow TYPE INCLUDE COMPONENT client)
install(EXPORT Regrow NAMESPACE Regrow:: FILE RegrowConfig.cmake DESTINATION ${package_folder} COMPONENT client)
write_basic_package_version_file(${generated}/RegrowConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${generated}/RegrowConfigVersion.cmake DESTINATION ${package_folder} COMPONENT client)

set(manual ${CMAKE_INSTALL_DATADIR}/doc/regrow)
install(FILES LICENSE DESTINATION ${manual} RENAME copyright)
install(FILES README.md CHANGELOG.md DESTINATION ${manual})
install(DIRECTORY cluster/examples/cxx DESTINATION ${manual}/examples)
install(DIRECTORY docs DESTINATION ${manual} FILES_MATCHING PATTERN *.md PATTERN *.png PATTERN *.svg)

function(regrow_unit unit command description after)
  configure_file(${deploy}/daemon.service.in ${generated}/${unit}.service @ONLY)
  install(FILES ${generated}/${unit}.service DESTINATION lib/systemd/system)
endfunction()
# A node stops first, so that the archiver is there for the last of its log.
set(daemon_units "regrow-archiver.service regrow-backupd.service")
regrow_unit(regrow-node regrow-node "Regrow database server" ${daemon_units})
regrow_unit(regrow-standby "regrow-node --standby" "Regrow standby node" ${daemon_units})
regrow_unit(regrow-archiver regrow-archiver "Regrow log archiver" "")
regrow_unit(regrow-backupd regrow-backupd "Regrow backup daemon" "")

install(CODE "execute_process(COMMAND \"$<TARGET_FILE:regrow>\" completion bash
                              OUTPUT_FILE \"${generated}/regrow\" COMMAND_ERROR_IS_FATAL ANY)")
install(FILES ${generated}/regrow DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME regrow)
set(CPACK_PACKAGE_CONTACT "Regrow maintainers <maintainers@users.noreply.regrow.example>")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "transactional key-value server that outlives its data disk")
set(CPACK_PACKAGE_DESCRIPTION
    "Regrow keeps serving when its data disk dies, and rebuilds the disk from a
backup and a sorted log archive. This package has the node, the archiver, the
backup daemon, the command line and the C++ client. It starts no daemon.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, ca-certificates")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, postgresql, prometheus, python3")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${deploy}/debian/postinst ${deploy}/debian/prerm ${deploy}/debian/postrm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)

# Unlike CPack's own target `package`, it does not build the tests first.
add_custom_target(deb COMMAND ${CMAKE_CPACK_COMMAND} WORKING_DIRECTORY ${PROJECT_BINARY_DIR} VERBATIM)
add_dependencies(deb ${installed_programs} regrow_api)
