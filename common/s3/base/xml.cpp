#include "common/s3/base/xml.hpp"

#include <sstream>

namespace regrow::s3 {

pugi::xml_node parse_xml(pugi::xml_document& document, ByteView text, const char* root) {
  if (!document.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8)) return {};
  return document.child(root);
}

pugi::xml_node begin_xml(pugi::xml_document& document, const char* root) {
  pugi::xml_node element = document.append_child(root);
  element.append_attribute("xmlns") = "http://s3.amazonaws.com/doc/2006-03-01/";
  return element;
}

void add_text(pugi::xml_node parent, const char* name, const std::string& text) {
  parent.append_child(name).text() = text.c_str();
}

std::string xml_text(const pugi::xml_document& document) {
  std::ostringstream text;
  document.save(text, "", pugi::format_raw);
  return text.str();
}

}  // namespace regrow::s3
