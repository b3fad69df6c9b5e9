#pragma once

#include "node/actors/messages.hpp"

namespace regrow::node {

// Looks at the folders that it is asked about, and sends the storage actor a Survey.
SurveyorRef spawn_surveyor(const Context& context, const std::string& log_folder);

}  // namespace regrow::node
