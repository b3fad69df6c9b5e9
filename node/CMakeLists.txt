regrow_component(regrow_node FOLDERS . btree buffer wal txn restart restore USES regrow_ports)
regrow_actors(regrow_node_actors USES regrow_node)
regrow_daemon(regrow-node main.cpp regrow_node_actors)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS status_page.html)
file(READ status_page.html page)
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/generated/status_page_html.hpp @ONLY
     CONTENT "inline constexpr char kStatusPageHtml[] = R\"html(@page@)html\";\n")
regrow_precompile(regrow_node)
