// What a kernel that g++ has built offers to the stand-in driver.
#pragma once

constexpr int MAX_SHARED_BYTES = 163 << 10;

struct Parameter {
    int bytes;
    bool is_pointer;
};

// `__shfl_sync`, on the bits of any value.
using Shuffle = unsigned long long (*)(unsigned mask, unsigned long long bits, int source_lane, int width);

struct Entry {
    int parameter_count;
    const Parameter* parameters;
    // Runs the thread that the next two members name. Each argument starts one 64-bit word.
    void (*run)(const unsigned long long* arguments);
    unsigned* block;
    unsigned* thread;
    void (**barrier)();
    Shuffle* shuffle;
    void* dynamic_shared;
};
