// Clocks the harness module for as long as blocks of beats arrive on a pipe, and returns what
// came out on another. It watches the handshakes; the values are for the caller to compare.
//
// config.h gives the core's layout, and bench.py is the other end of both pipes.

#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "Vtop.h"
#include "config.h"
#include "verilated.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "ports are copied as bytes");

namespace {

constexpr int RAILS = 2 * LANES;
enum Drive { RESET, IN_VALID, OUT_READY, IN_FRAMING, IN_DATA = IN_FRAMING + 2 };
enum Seen { OVERLOAD = RAILS * OUTPUT_BITS, OUT_FRAMING = OVERLOAD + LANES };
constexpr int OUT_VALID = OUT_FRAMING + 2, IN_READY = OUT_VALID + 1;
constexpr int DRIVE_BITS = IN_DATA + RAILS * INPUT_BITS;

enum Fault : uint64_t { NONE, MISSING, SURPLUS, HOLD, LATENCY_OFF, RATE, STOPPED };

// `gaps` and `stalls` are the shares of cycles in which each side pauses, in units of 2^-16.
struct Request { uint64_t beats, gaps, stalls; };
struct Reply { uint64_t fault, sent, taken, cycles; };

// The value of a port. A field has at most 32 bits, and may be put only where all bits are zero.
template <int BITS>
struct Bits {
    uint32_t words[BITS / 32 + 2] = {};

    void put(int low, int bits, uint64_t value) {
        value = (value & ((1ull << bits) - 1)) << low % 32;
        words[low / 32] |= value;
        words[low / 32 + 1] |= value >> 32;
    }
    uint64_t get(int low, int bits = 1) const {
        uint64_t pair = words[low / 32] | uint64_t{words[low / 32 + 1]} << 32;
        return pair >> low % 32 & ((1ull << bits) - 1);
    }
};
using DriveWord = Bits<DRIVE_BITS>;
using SeenWord = Bits<IN_READY + 1>;

// SplitMix64, so that a seed means the same pauses with any C++ library.
struct Random {
    uint64_t state;

    uint64_t operator()() {
        uint64_t z = state += 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return z ^ z >> 31;
    }
};

// Mostly single cycles, and now and then a run that fills or empties every buffer.
struct Pauses {
    uint64_t share;
    int left = 0;
    bool paused = false;

    bool next(Random& random) {
        if (!share) return false;
        if (left-- == 0) {
            uint64_t draw = random();
            paused = (draw & 0xffff) < share;
            left = draw >> 16 & 15 ? 0 : draw >> 20 & 15;
        }
        return paused;
    }
};

struct Block {
    std::vector<Word> words;
    std::vector<Code> codes;
    std::vector<uint8_t> in_framing, overload, out_framing;
    std::vector<uint64_t> accepted;

    void resize(uint64_t beats) {
        words.resize(beats * RAILS);
        codes.resize(beats * RAILS);
        overload.resize(beats * LANES);
        in_framing.resize(beats);
        out_framing.resize(beats);
        accepted.resize(beats);
    }

    DriveWord offer(uint64_t beat) const {
        DriveWord drive;
        drive.put(IN_VALID, 1, 1);
        drive.put(IN_FRAMING, 2, in_framing[beat]);
        for (int rail = 0; rail < RAILS; rail++) {
            int64_t word = words[beat * RAILS + rail];
            for (int low = 0; low < INPUT_BITS; low += 32, word >>= 32)
                drive.put(IN_DATA + rail * INPUT_BITS + low, std::min(INPUT_BITS - low, 32), word);
        }
        return drive;
    }

    void keep(uint64_t beat, const SeenWord& seen) {
        for (int rail = 0; rail < RAILS; rail++) {
            int64_t code = seen.get(rail * OUTPUT_BITS, OUTPUT_BITS);
            if (SIGNED_LEVELS) code -= code >> (OUTPUT_BITS - 1) << OUTPUT_BITS;
            codes[beat * RAILS + rail] = code;
        }
        for (int lane = 0; lane < LANES; lane++)
            overload[beat * LANES + lane] = seen.get(OVERLOAD + lane);
        out_framing[beat] = seen.get(OUT_FRAMING, 2);
    }
};

class Bench {
public:
    Bench(VerilatedContext& context, uint64_t seed, unsigned stall_seconds)
        : context_(context), top_(&context), random_{seed}, stall_seconds_(stall_seconds) {
        top_.clk = 0;
        std::memset(static_cast<void*>(&top_.bus_drive), 0, sizeof top_.bus_drive);
        top_.eval();
    }

    // Sends a block and waits for all of it, with no more input.
    Reply play(const Request& request, Block& block) {
        alarm(stall_seconds_);
        // A core without an input valid has taken the junk after the last block for samples.
        if (!cycles_ || !HAS_IN_VALID) reset();
        Reply reply{};
        reply.fault = stream(request, block, reply.sent, reply.taken);
        reply.cycles = cycles_;
        alarm(0);
        return reply;
    }

    bool finish() {
        top_.final();
        return !context_.gotError();
    }

private:
    SeenWord clock(const DriveWord& drive) {
        std::memcpy(static_cast<void*>(&top_.drive), drive.words, sizeof top_.drive);
        for (int level : {1, 0}) {
            top_.clk = level;
            context_.timeInc(5000);
            top_.eval();
        }
        // The alarm ends this process if the core spins within a cycle.
        if (++cycles_ % 4096 == 0) alarm(stall_seconds_);
        SeenWord seen;
        std::memcpy(seen.words, &top_.seen, sizeof top_.seen);
        return seen;
    }

    DriveWord junk() {
        DriveWord drive;
        for (int low = IN_FRAMING; low < DRIVE_BITS; low += 32)
            drive.put(low, std::min(DRIVE_BITS - low, 32), random_());
        return drive;
    }

    void reset() {
        for (int cycle = 0; cycle < RESET_CYCLES; cycle++) {
            DriveWord drive = junk();
            drive.put(RESET, 1, 1);
            clock(drive);
        }
    }

    Fault stream(const Request& request, Block& block, uint64_t& sent, uint64_t& taken) {
        Pauses gaps{HAS_IN_VALID ? request.gaps : 0}, stalls{HAS_OUT_READY ? request.stalls : 0};
        const bool timed = LATENCY >= 0 && !gaps.share && !stalls.share;
        bool offering = false, holding = false;
        SeenWord held;
        int quiet = HAS_IN_VALID ? QUIET_CYCLES : 0, still = 0;
        while (taken < request.beats || quiet-- > 0) {
            offering = offering || (sent < request.beats && !gaps.next(random_));
            const bool ready = !stalls.next(random_);
            DriveWord drive = offering ? block.offer(sent) : junk();
            drive.put(OUT_READY, 1, ready);
            SeenWord seen = clock(drive);
            if (context_.gotFinish() || context_.gotError()) return STOPPED;

            if (offering && seen.get(IN_READY)) {
                block.accepted[sent++] = cycles_;
                offering = false;
                still = 0;
            } else if (offering && timed && sent) {
                return RATE;
            }
            const bool due = taken < sent && block.accepted[taken] + LATENCY == cycles_;
            const bool valid = HAS_OUT_VALID ? seen.get(OUT_VALID) : due;
            seen.words[IN_READY / 32] &= ~(1u << IN_READY % 32);
            if (holding && std::memcmp(&seen, &held, sizeof seen)) return HOLD;
            if (valid && taken == sent) return SURPLUS;
            if (timed && valid != due) return LATENCY_OFF;
            if ((holding = valid && !ready)) {
                held = seen;
            } else if (valid) {
                block.keep(taken++, seen);
                still = 0;
            }
            if (taken < request.beats && ++still > PATIENCE) return MISSING;
        }
        return NONE;
    }

    VerilatedContext& context_;
    Vtop top_;
    Random random_;
    const unsigned stall_seconds_;
    uint64_t cycles_ = 0;
};

template <typename T>
bool receive(std::vector<T>& items, FILE* pipe) {
    return std::fread(items.data(), sizeof(T), items.size(), pipe) == items.size();
}

template <typename T>
void send(const std::vector<T>& items, uint64_t count, FILE* pipe) {
    std::fwrite(items.data(), sizeof(T), count, pipe);
}

}  // namespace

// The arguments are the two pipes' descriptors, the seed, and the seconds that count as a hang.
int main(int argc, char** argv) {
    if (argc < 5) return 2;
    FILE* requests = fdopen(std::atoi(argv[1]), "rb");
    FILE* replies = fdopen(std::atoi(argv[2]), "wb");
    const uint64_t seed = std::strtoull(argv[3], nullptr, 10);
    const unsigned stall_seconds = std::atoi(argv[4]);

    VerilatedContext context;
    context.commandArgs(argc, argv);
    context.fatalOnError(false);
    // With two states there is no X; random initial values expose a missing reset instead.
    context.randReset(2);
    context.randSeed(seed % (1 << 30) + 1);
    alarm(stall_seconds);
    Bench bench(context, seed, stall_seconds);
    alarm(0);

    Block block;
    Request request;
    while (std::fread(&request, sizeof request, 1, requests) == 1) {
        block.resize(request.beats);
        if (!receive(block.words, requests) || !receive(block.in_framing, requests)) return 2;
        // A request for no beats ends the run, and lets the core's final blocks object.
        const Reply reply =
            request.beats ? bench.play(request, block) : Reply{bench.finish() ? NONE : STOPPED};
        std::fflush(stdout);
        std::fwrite(&reply, sizeof reply, 1, replies);
        send(block.codes, reply.taken * RAILS, replies);
        send(block.overload, reply.taken * LANES, replies);
        send(block.out_framing, reply.taken, replies);
        std::fflush(replies);
    }
    return 0;
}
