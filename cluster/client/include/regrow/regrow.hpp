#pragma once

// The client of Regrow, a transactional, ordered key-value server. The manual is docs/cxx.md.
//
//   regrow::Database db = regrow::connect("db");
//   db.transact([](regrow::Transaction& tx) { tx.table("fruit").put("apple", "red"); });
//
// Keys and values are any bytes. Every call copies what it needs of its arguments.

#include "regrow/batch.hpp"
#include "regrow/database.hpp"
#include "regrow/errors.hpp"
#include "regrow/table.hpp"
#include "regrow/tuple.hpp"
