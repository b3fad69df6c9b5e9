#pragma once

#include <chrono>

namespace regrow::s3 {

using Clock = std::chrono::steady_clock;

// None of these limits a transfer whose bytes keep moving.
struct Patience {
  // A try ends when no byte has moved for this long. The addresses of a name share this time to connect.
  Clock::duration silence = std::chrono::seconds(3);
  // The same for a name lookup, and for requests that give the server much to do, such as listings. While the
  // server is slow, the wait for their answers grows to 8 times this, and the wait for other answers to this.
  Clock::duration long_silence = std::chrono::seconds(30);
  // A request is given up when its silences and pauses add up to this.
  Clock::duration total = std::chrono::seconds(5);
  // The pause between tries doubles from the first to the longest. Up to half of each is left out at random.
  Clock::duration first_pause = std::chrono::milliseconds(50);
  Clock::duration longest_pause = std::chrono::seconds(1);
};

}  // namespace regrow::s3
