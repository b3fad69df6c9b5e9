// A table of people by id, and an index that finds them by city and age.
//
//   REGROW_CLUSTER=db ./secondary_index

#include <cstdint>
#include <iostream>
#include <regrow/regrow.hpp>
#include <string>

using regrow::tuple::pack;
using regrow::tuple::unpack;

struct Person {
  std::string name;
  std::string city;
  std::int64_t age = 0;
};

Person decode(const std::string& value) {
  const auto [name, city, age] = unpack<std::string, std::string, std::int64_t>(value).value();
  return {name, city, age};
}

// The row and its index entry change in one transaction, so they always agree.
void save(regrow::Transaction& tx, std::int64_t id, const Person& person) {
  const regrow::Table people = tx.table("people");
  const regrow::Table by_city = tx.table("people_by_city");
  if (const auto value = people.get(pack(id), {.for_update = true})) {
    const Person old = decode(*value);
    by_city.del(pack(old.city, old.age, id));
  }
  people.put(pack(id), pack(person.name, person.city, person.age));
  by_city.put(pack(person.city, person.age, id), "");
}

// Youngest first.
std::string adults_in(regrow::Transaction& tx, const std::string& city) {
  std::string names;
  for (const auto& entry : tx.table("people_by_city").scan({.start = pack(city, 18), .prefix = pack(city)})) {
    const auto [_, age, id] = unpack<std::string, std::int64_t, std::int64_t>(entry.key).value();
    names += " " + decode(tx.table("people").get(pack(id)).value()).name;
  }
  return names;
}

int main() try {
  const regrow::Database db = regrow::connect();
  db.create_table("people", {.exist_ok = true});
  db.create_table("people_by_city", {.exist_ok = true});

  db.transact([](regrow::Transaction& tx) {
    save(tx, 1, {"ann", "Oslo", 101});
    save(tx, 2, {"bob", "Oslo", 34});
    save(tx, 3, {"cat", "Oslo", 9});
    save(tx, 4, {"dan", "Oslo", 27});
    save(tx, 5, {"eve", "Lima", 52});
  });
  db.transact([](regrow::Transaction& tx) { save(tx, 2, {"bob", "Lima", 35}); });

  for (const std::string city : {"Lima", "Oslo"}) {
    std::cout << city << ':' << db.transact([&](auto& tx) { return adults_in(tx, city); }) << '\n';
  }
} catch (const regrow::Error& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
