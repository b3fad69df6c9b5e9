#pragma once

#include <chrono>

namespace regrow::s3 {

using Clock = std::chrono::steady_clock;

// How long the client waits for a server. None of these limits ends a transfer whose bytes keep moving.
struct Timeouts {
  // A try ends when no byte has moved for this long. The addresses of a name share this time to connect.
  Clock::duration silence = std::chrono::seconds(3);
  // As `silence`, for a name lookup and for requests that give the server much to do, such as listings. While
  // the server is slow, the wait for the answers to such requests grows to 8 times this limit, and the wait
  // for other answers grows to this limit.
  Clock::duration long_silence = std::chrono::seconds(30);
  // A request is given up when its silences and pauses add up to this.
  Clock::duration total = std::chrono::seconds(5);
  // The pause between tries doubles from the first to the longest. Up to half of each is left out at random.
  Clock::duration first_pause = std::chrono::milliseconds(50);
  Clock::duration longest_pause = std::chrono::seconds(1);
};

}  // namespace regrow::s3
