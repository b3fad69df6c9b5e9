regrow_component(regrow_node FOLDERS . btree buffer wal txn restart restore USES regrow_ports)
regrow_actors(regrow_node_actors USES regrow_node)
regrow_program(regrow-node main.cpp regrow_node_actors)
