// Reads blocks of input beats from one pipe, clocks them through the harness module, and writes the
// output beats to another pipe. It checks the handshakes; the caller compares the data.
//
// config.h describes the core and the layout of its words. bench.py writes that file.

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
#if VM_COVERAGE
#include "verilated_cov.h"
#endif

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "ports are copied as bytes");

namespace {

constexpr int RAILS = 2 * LANES;
static_assert(DRIVE_IN_FIRST == DRIVE_IN_LAST + 1 && SEEN_OUT_FIRST == SEEN_OUT_LAST + 1,
              "the two framing flags are moved as a pair");

enum Fault : uint64_t { NONE, MISSING, SURPLUS, HOLD, LATENCY_OFF, RATE, STOPPED, REGISTER };
constexpr uint64_t BEATS_AFTER_LONG_STALL = 24;

// The fields of a `Burst` and its `Traffic`. Fractions are in units of 2^-16, and a `cut` of 0
// means none. `reset_flags` are the low bits of `drive` in the reset's first cycle, or 0 for no
// reset.
struct Request {
    uint64_t beats, writes, reset_flags, false_start, cut, cut_at_output, jam;
    uint64_t gaps, stalls, disables, lazy, long_stall, long_stall_at;
};
// `committed` is the number of beats that had gone in when the last register write was answered.
struct Reply { uint64_t fault, sent, taken, cycles, committed; };
struct Write { uint64_t address, value; };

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
using SeenWord = Bits<SEEN_BITS>;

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

// Random pauses. Most last one cycle, some last up to 16 to fill or empty every buffer, and a few
// last up to 512.
struct Pauses {
    uint64_t share;
    int left = 0;
    bool paused = false;

    bool next(Random& random) {
        if (!share) return false;
        if (left-- == 0) {
            uint64_t draw = random();
            paused = (draw & 0xffff) < share;
            left = draw >> 16 & 15 ? 0 : draw >> 20 & (draw >> 32 & 63 ? 15 : 511);
        }
        return paused;
    }
};

struct Block {
    std::vector<Word> words;
    std::vector<Code> codes;
    std::vector<uint8_t> in_framing, overload, out_framing;
    std::vector<uint64_t> accepted;
    std::vector<Write> writes;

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
        drive.put(DRIVE_IN_VALID, 1, 1);
        drive.put(DRIVE_IN_LAST, DRIVE_DATA - DRIVE_IN_LAST, in_framing[beat]);
        for (int rail = 0; rail < RAILS; rail++) {
            int64_t word = words[beat * RAILS + rail];
            for (int low = 0; low < INPUT_BITS; low += 32, word >>= 32)
                drive.put(DRIVE_DATA + rail * INPUT_BITS + low, std::min(INPUT_BITS - low, 32), word);
        }
        return drive;
    }

    void keep(uint64_t beat, const SeenWord& seen) {
        for (int rail = 0; rail < RAILS; rail++) {
            int64_t code = seen.get(rail * OUTPUT_BITS, OUTPUT_BITS);
            if (SIGNED) code -= code >> (OUTPUT_BITS - 1) << OUTPUT_BITS;
            codes[beat * RAILS + rail] = code;
        }
        for (int lane = 0; lane < LANES; lane++)
            overload[beat * LANES + lane] = seen.get(SEEN_OVERLOAD + lane);
        out_framing[beat] = seen.get(SEEN_OUT_LAST, 2);
    }
};

// An AXI4-Lite master that makes one write at a time, while the stream flows.
struct Writer {
    const std::vector<Write>& writes;
    size_t done = 0;
    bool address = true, data = true;

    bool busy() const { return done < writes.size(); }

    Bits<BUS_DRIVE_BITS> drive() const {
        Bits<BUS_DRIVE_BITS> bus;
        bus.put(S_AXIL_AWVALID, 3, address | data << S_AXIL_WVALID | 1 << S_AXIL_BREADY);
        bus.put(S_AXIL_WSTRB, 4, 15);
        bus.put(S_AXIL_AWADDR, 16, writes[done].address);
        bus.put(S_AXIL_WDATA, 32, writes[done].value);
        return bus;
    }

    // False if the write was refused, or answered before it was made.
    bool watch(const Bits<BUS_SEEN_BITS>& bus) {
        if (bus.get(S_AXIL_BVALID)) {
            const bool made = !address && !data;
            done++;
            address = data = true;
            return made && !bus.get(S_AXIL_BRESP, 2);
        }
        address = address && !bus.get(S_AXIL_AWREADY);
        data = data && !bus.get(S_AXIL_WREADY);
        return true;
    }
};

class Bench {
public:
    Bench(VerilatedContext& context, uint64_t seed, unsigned stall_seconds)
        : context_(context), top_(&context), random_{seed}, stall_seconds_(stall_seconds) {
        top_.clk = 0;
        put_bus({});
        top_.eval();
    }

    Reply play(const Request& request, Block& block) {
        alarm(stall_seconds_);
        if (request.reset_flags) reset(request.reset_flags, request.false_start);
        Reply reply{};
        reply.fault = stream(request, block, reply);
        reply.cycles = cycles_;
        alarm(0);
        return reply;
    }

    bool finish(const char* coverage) {
        top_.final();
#if VM_COVERAGE
        context_.coveragep()->write(coverage);
#endif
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
        // Rearm the watchdog, which ends this process if the core hangs within one cycle.
        if (++cycles_ % 4096 == 0) alarm(stall_seconds_);
        SeenWord seen;
        std::memcpy(seen.words, &top_.seen, sizeof top_.seen);
        return seen;
    }

    void put_bus(const Bits<BUS_DRIVE_BITS>& bus) {
        std::memcpy(static_cast<void*>(&top_.bus_drive), bus.words, sizeof top_.bus_drive);
    }

    // A `drive` word with these flags, and with random bits from bit `low` up.
    DriveWord junk(int low, uint64_t flags = 0) {
        DriveWord drive;
        drive.put(0, DRIVE_DATA, flags);
        for (; low < DRIVE_BITS; low += 32) drive.put(low, std::min(DRIVE_BITS - low, 32), random_());
        return drive;
    }

    void reset(uint64_t flags, uint64_t false_start) {
        for (uint64_t cycle = 0; false_start && cycle < RESET_CYCLES + false_start; cycle++)
            clock(junk(DRIVE_DATA, (cycle < RESET_CYCLES) << DRIVE_RESET));
        for (int cycle = 0; cycle < RESET_CYCLES; cycle++, flags &= ~(1 << DRIVE_IN_VALID))
            clock(junk(DRIVE_DATA, flags));
        // A core without an input valid takes a sample in every clock of the set-up. `last` is held
        // high, so that these samples leave no state behind.
        for (int cycle = 0; cycle < LEAD_CYCLES && !HAS_IN_VALID; cycle++)
            clock(junk(DRIVE_DATA, 1 << DRIVE_IN_LAST));
    }

    // The same source, sink and monitor as in the cocotb bench's driver.py.
    Fault stream(const Request& request, Block& block, Reply& reply) {
        uint64_t &sent = reply.sent, &taken = reply.taken;
        Pauses gaps{request.gaps * HAS_IN_VALID}, stalls{request.stalls * HAS_OUT_READY};
        Pauses disables{request.disables * HAS_CLOCK_ENABLE};
        const bool lazy = request.lazy && HAS_OUT_READY;
        const bool timed = LATENCY >= 0 && !gaps.share && !stalls.share && !lazy &&
                           !request.long_stall && !request.cut && !request.writes;
        const uint64_t lead = request.reset_flags && HAS_IN_VALID ? LEAD_CYCLES : 0;
        uint64_t cut = request.cut, jam = request.jam;
        uint64_t disabled_left = request.long_stall * HAS_CLOCK_ENABLE;
        uint64_t idle_left = request.long_stall * HAS_IN_VALID;
        uint64_t blocked_left = request.long_stall * HAS_OUT_READY;
        Writer writer{block.writes};
        bool offering = false, holding = false;
        SeenWord held;
        int quiet = HAS_IN_VALID ? QUIET_CYCLES : 0, no_progress = 0, unanswered = 0;
        for (uint64_t cycle = 0;; cycle++) {
            bool ready = !stalls.next(random_) && (holding || !lazy), waiting = cycle < lead;
            if (request.long_stall && sent >= request.long_stall_at) {
                for (; disabled_left; disabled_left--)
                    clock(junk(DRIVE_IN_VALID, 1 << DRIVE_DISABLE));
                if (idle_left) {
                    idle_left--, waiting = true, no_progress = 0;
                } else if (blocked_left) {
                    blocked_left -= block.accepted[sent - 1] + 1 < cycle;
                    ready = false, no_progress = 0;
                } else if (cut) {
                    cut = std::min(cut, sent + BEATS_AFTER_LONG_STALL);
                }
            }
            if (cut && (request.cut_at_output ? taken : sent) >= cut) {
                if (!jam || (taken == request.beats && !HAS_IN_VALID)) return NONE;
                jam--, ready = !HAS_OUT_READY;
            } else if (taken == request.beats && !writer.busy() && quiet-- <= 0) {
                return NONE;
            }
            while (cycle >= lead && disables.next(random_)) clock(junk(DRIVE_IN_VALID, 1 << DRIVE_DISABLE));

            offering = offering || (sent < request.beats && !waiting && !gaps.next(random_));
            const bool framing_low = cycle < lead && !(request.reset_flags >> DRIVE_IN_LAST);
            DriveWord drive =
                offering ? block.offer(sent) : junk(framing_low ? DRIVE_DATA : DRIVE_IN_LAST);
            drive.put(DRIVE_OUT_READY, 1, ready);
            const bool writing = writer.busy() && cycle >= lead;
            if (writing) put_bus(writer.drive());
            SeenWord seen = clock(drive);
            if (context_.gotFinish() || context_.gotError()) return STOPPED;
            if (writing) {
                Bits<BUS_SEEN_BITS> bus;
                std::memcpy(bus.words, &top_.bus_seen, sizeof top_.bus_seen);
                unanswered = bus.get(S_AXIL_BVALID) ? 0 : unanswered + 1;
                if (!writer.watch(bus) || unanswered > PATIENCE) return REGISTER;
                reply.committed = sent;
                put_bus({});
            }

            if (offering && seen.get(SEEN_IN_READY)) {
                block.accepted[sent++] = cycle;
                offering = false;
                no_progress = 0;
            } else if (offering && timed && sent) {
                return RATE;
            }
            const bool due = taken < sent && block.accepted[taken] + LATENCY == cycle;
            const bool valid = HAS_OUT_VALID ? seen.get(SEEN_OUT_VALID) : due;
            seen.words[SEEN_IN_READY / 32] &= ~(1u << SEEN_IN_READY % 32);
            if (holding && std::memcmp(&seen, &held, sizeof seen)) return HOLD;
            if (valid && taken == sent) return SURPLUS;
            if (timed && valid != due) return LATENCY_OFF;
            if ((holding = valid && !ready)) {
                held = seen;
            } else if (valid) {
                block.keep(taken++, seen);
                no_progress = 0;
            }
            // Clocks in which the bench itself stalls the core do not count toward a hang.
            if ((ready || lazy) && (offering || sent == request.beats) && !holding) no_progress++;
            if (taken < request.beats && no_progress > PATIENCE) return MISSING;
        }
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

// The arguments are the two pipes' descriptors, the seed, the watchdog's time in seconds, the
// coverage file, and Verilator's own options for the power-up values.
int main(int argc, char** argv) {
    if (argc < 6) return 2;
    FILE* requests = fdopen(std::atoi(argv[1]), "rb");
    FILE* replies = fdopen(std::atoi(argv[2]), "wb");
    const uint64_t seed = std::strtoull(argv[3], nullptr, 10);
    const unsigned stall_seconds = std::atoi(argv[4]);

    VerilatedContext context;
    context.commandArgs(argc, argv);
    context.fatalOnError(false);
    alarm(stall_seconds);
    Bench bench(context, seed, stall_seconds);
    alarm(0);

    Block block;
    Request request;
    while (std::fread(&request, sizeof request, 1, requests) == 1) {
        block.resize(request.beats);
        block.writes.resize(request.writes);
        if (!receive(block.words, requests) || !receive(block.in_framing, requests)) return 2;
        if (!receive(block.writes, requests)) return 2;
        // A request for no beats ends the run, and runs the core's final blocks, which may fail.
        const Reply reply = request.beats ? bench.play(request, block)
                                          : Reply{bench.finish(argv[5]) ? NONE : STOPPED};
        std::fflush(stdout);
        std::fwrite(&reply, sizeof reply, 1, replies);
        send(block.codes, reply.taken * RAILS, replies);
        send(block.overload, reply.taken * LANES, replies);
        send(block.out_framing, reply.taken, replies);
        std::fflush(replies);
    }
    return 0;
}
