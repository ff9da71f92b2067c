// A SoapySDR module that hands each call to the emulated radio in soapy.py, on a port of 127.0.0.1.
// A request is one line. Its reply is a line that starts with "+", or with "-" and an error. Samples follow it.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <arpa/inet.h>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <sys/socket.h>
#include <unistd.h>

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;
using Names = std::vector<string>;

class StandIn : public SoapySDR::Device {
    int link;
    size_t streamed = 0;

    void receive(void *buffer, size_t bytes) const {
        if (recv(link, buffer, bytes, MSG_WAITALL) != ssize_t(bytes)) throw std::runtime_error("the radio is gone");
    }
    string ask(const char *format, ...) const {
        char request[8192];
        va_list values;
        va_start(values, format);
        vsnprintf(request, sizeof request, format, values);
        va_end(values);
        string line = string(request) + "\n", reply;
        send(link, line.data(), line.size(), MSG_NOSIGNAL);
        for (char c; receive(&c, 1), c != '\n';) reply += c;
        if (reply[0] != '+') throw std::runtime_error(reply.substr(1));
        return reply.substr(1);
    }
    double get(const char *name, size_t channel) const {
        return SoapySDR::StringToSetting<double>(ask("get %s %zu", name, channel));
    }
    void set(const char *name, size_t channel, double value) { ask("set %s %zu %.17g", name, channel, value); }

public:
    explicit StandIn(int port) : link(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address = {};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        if (connect(link, (sockaddr *)&address, sizeof address)) {
            close(link);
            throw std::runtime_error("no emulator listens on that port");
        }
    }
    ~StandIn() { close(link); }

    string getDriverKey() const override { return "sparsebeam"; }
    string getHardwareKey() const override { return "emulated"; }
    Kwargs getHardwareInfo() const override { return {{"serial", ask("serial")}}; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX ? atoi(ask("channels").c_str()) : 0;
    }

    void setSampleRate(int, size_t channel, double hz) override { set("rate", channel, hz); }
    double getSampleRate(int, size_t channel) const override { return get("rate", channel); }
    void setBandwidth(int, size_t channel, double hz) override { set("bandwidth", channel, hz); }
    double getBandwidth(int, size_t channel) const override { return get("bandwidth", channel); }
    void setFrequency(int, size_t channel, double hz, const Kwargs &) override { set("frequency", channel, hz); }
    double getFrequency(int, size_t channel) const override { return get("frequency", channel); }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{1e5, 1e11}}; }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t channel, bool automatic) override { set("automatic", channel, automatic); }
    bool getGainMode(int, size_t channel) const override { return get("automatic", channel); }
    void setGain(int, size_t channel, double db) override { set("gain", channel, db); }
    double getGain(int, size_t channel) const override { return get("gain", channel); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 76, 1}; }
    Names listAntennas(int, size_t) const override { return {ask("offer antenna")}; }
    void setAntenna(int, size_t channel, const string &name) override {
        ask("set antenna %zu %s", channel, name.c_str());
    }
    string getAntenna(int, size_t channel) const override { return ask("get antenna %zu", channel); }
    Names listClockSources() const override { return {ask("offer clock")}; }
    void setClockSource(const string &name) override { ask("set clock 0 %s", name.c_str()); }
    string getClockSource() const override { return ask("get clock 0"); }
    bool hasHardwareTime(const string &) const override { return ask("has_clock") == "1"; }
    long long getHardwareTime(const string &) const override { return atoll(ask("time").c_str()); }

    Stream *setupStream(int, const string &format, const std::vector<size_t> &channels, const Kwargs &) override {
        string list;
        for (size_t channel : channels) list += " " + std::to_string(channel);
        ask("setup %s%s", format.c_str(), list.c_str());
        streamed = channels.size();
        return (Stream *)this;
    }
    void closeStream(Stream *) override {}
    size_t getStreamMTU(Stream *) const override { return 2040; }
    int activateStream(Stream *, int flags, long long time_ns, size_t) override {
        return atoi(ask("activate %d %lld", flags, time_ns).c_str());
    }
    int deactivateStream(Stream *, int, long long) override { return atoi(ask("deactivate").c_str()); }
    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &time_ns,
                   long timeout_us) override {
        int count = 0;
        sscanf(ask("read %zu %ld", wanted, timeout_us).c_str(), "%d %d %lld", &count, &flags, &time_ns);
        if (count > int(wanted)) throw std::runtime_error("more samples came than were asked for");
        for (size_t k = 0; count > 0 && k < streamed; k++) receive(buffers[k], 8 * size_t(count));
        return count;
    }
};

static SoapySDR::KwargsList find(const Kwargs &args) {
    return args.count("port") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}
static SoapySDR::Device *make(const Kwargs &args) { return new StandIn(atoi(args.at("port").c_str())); }
static SoapySDR::Registry registration("sparsebeam", &find, &make, SOAPY_SDR_ABI_VERSION);
