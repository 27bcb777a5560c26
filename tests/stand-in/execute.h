// Building a kernel's source with g++, and running its blocks.
#pragma once
#include "kernel.h"

#include <string>

// The kernel `name` of `source`, or null after a message. Threads may call this side by side.
const Entry* build(std::string source, const std::string& name);

// False if only some of a block's threads reached a barrier. One call at a time.
bool execute(const Entry& entry, unsigned blocks, unsigned threads, unsigned dynamic_shared_bytes,
             const unsigned long long* arguments);
