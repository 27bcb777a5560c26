// Building a kernel's source with g++, and running its blocks.
#pragma once
#include "kernel.h"

#include <optional>
#include <string>

// The kernel `name` of `source`, or null after a message. Threads may call this side by side.
const Entry* build(std::string source, const std::string& name);

// What a kernel used wrongly, and what that requires.
struct Violation {
    const char* operation;
    const char* rule;
};

// Stops at the first misuse of a barrier or a shuffle. One call at a time.
std::optional<Violation> execute(const Entry& entry, unsigned blocks, unsigned threads,
                                 unsigned dynamic_shared_bytes, const unsigned long long* arguments);
