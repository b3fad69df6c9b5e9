#pragma once

#include <pugixml.hpp>
#include <string>

#include "common/base/bytes.hpp"

namespace regrow::s3 {

// The root element, which lasts as long as `document`, if `text` is well formed and the root has this name.
// Otherwise an empty node.
pugi::xml_node parse_xml(pugi::xml_document& document, ByteView text, const char* root);

// The root element of a request's body.
pugi::xml_node begin_xml(pugi::xml_document& document, const char* root);
void add_text(pugi::xml_node parent, const char* name, const std::string& text);
std::string xml_text(const pugi::xml_document& document);

}  // namespace regrow::s3
