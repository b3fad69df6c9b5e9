#include "common/s3/lifecycle.hpp"

#include "common/s3/base/xml.hpp"

namespace regrow::s3 {
namespace {

// A bucket has up to 1,000 rules.
constexpr std::size_t kMaxLifecycleBytes = 4 * kMiB;

bool frees_old_versions(pugi::xml_node rule, const std::string& prefix) {
  if (std::string_view(rule.child_value("Status")) != "Enabled" || !rule.child("NoncurrentVersionExpiration"))
    return false;
  // The prefix stands in the rule itself, in its <Filter>, or in that filter's <And>.
  const auto leaves_objects_out = [&](pugi::xml_node node) {
    const std::string_view name = node.name();
    return name == "Tag" || (name == "Prefix" && !prefix.starts_with(node.child_value()));
  };
  return !rule.find_node(leaves_objects_out);
}

}  // namespace

Result<Bucket::Lifecycle> find_lifecycle(Client& client, const std::string& prefix) {
  const Client::ServerTraits traits = client.traits();
  Bucket::Lifecycle lifecycle{.keeps_removed_versions = traits.keeps_versions,
                              .expires_objects = traits.expires_objects};
  if (!traits.keeps_versions) return lifecycle;
  const Client::Reply reply = client.send({.kind = Kind::get,
                                           .method = "GET",
                                           .query = {{"lifecycle", ""}},
                                           .max_answer_bytes = kMaxLifecycleBytes});
  if (reply.problem && reply.problem->is_transient) return Failure(reply.problem->error);
  // After any other refusal there are no rules, or none that these credentials may see.
  pugi::xml_document document;
  for (const pugi::xml_node rule :
       parse_xml(document, reply.answer.body, "LifecycleConfiguration").children("Rule")) {
    if (frees_old_versions(rule, prefix)) lifecycle.keeps_removed_versions = false;
  }
  return lifecycle;
}

}  // namespace regrow::s3
