#include "common/s3/habits.hpp"

#include "common/s3/xml.hpp"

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

Result<Bucket::Habits> find_habits(Client& client, const std::string& prefix) {
  const Client::Signs signs = client.signs();
  Bucket::Habits habits{.hoards_versions = signs.keeps_versions, .expires_objects = signs.expires_objects};
  if (!signs.keeps_versions) return habits;
  const Client::Reply reply = client.send({.kind = Kind::get,
                                           .method = "GET",
                                           .query = {{"lifecycle", ""}},
                                           .max_answer_bytes = kMaxLifecycleBytes});
  if (reply.problem && reply.problem->may_pass) return Failure(reply.problem->error);
  // After any other refusal there are no rules, or none that these credentials may see.
  pugi::xml_document document;
  for (const pugi::xml_node rule :
       parse_xml(document, reply.answer.body, "LifecycleConfiguration").children("Rule")) {
    if (frees_old_versions(rule, prefix)) habits.hoards_versions = false;
  }
  return habits;
}

}  // namespace regrow::s3
