// LTE's downlink in ns-3, with full buffers and proportional fair scheduling. benchmarks/ns3.py builds and runs it.
//
// It reads, with white space between the numbers:
//   seconds blocks power_dbm antenna_gain_db noise_figure_db carrier_ghz
//   the number of stations, and for each: x y z
//   the number of vehicles, and for each: station x y z vx vy
// It prints the processor seconds that the measured time took, and then each vehicle's bits.

#include <ns3/antenna-module.h>
#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/propagation-module.h>
#include <ns3/spectrum-channel.h>

#include <ctime>
#include <iostream>
#include <vector>

using namespace ns3;

// Vehicles connect in this time, and the scheduler's means settle. They reach their given places at its end.
constexpr double WARM_UP_S = 0.5;

template <typename T>
T Read()
{
    T value;
    NS_ABORT_MSG_UNLESS(std::cin >> value, "the input ends early");
    return value;
}

void Count(uint64_t* bits, uint16_t /* rnti */, uint8_t /* channel */, uint32_t bytes, uint64_t /* delay */)
{
    *bits += 8 * bytes;
}

void AddNode(NodeContainer& nodes, Vector position, Vector velocity)
{
    auto motion = CreateObject<ConstantVelocityMobilityModel>();
    motion->SetPosition(position);
    motion->SetVelocity(velocity);
    nodes.Create(1);
    nodes.Get(nodes.GetN() - 1)->AggregateObject(motion);
}

int main()
{
    const auto seconds = Read<double>();
    const auto blocks = Read<unsigned>();
    const auto powerDbm = Read<double>(), gainDb = Read<double>();
    const auto noiseFigureDb = Read<double>(), carrierGhz = Read<double>();

    NodeContainer stations, vehicles;
    std::vector<unsigned> stationOf;
    for (auto left = Read<unsigned>(); left; left--)
    {
        AddNode(stations, {Read<double>(), Read<double>(), Read<double>()}, {});
    }
    for (auto left = Read<unsigned>(); left; left--)
    {
        stationOf.push_back(Read<unsigned>());
        const Vector at{Read<double>(), Read<double>(), Read<double>()}, velocity{Read<double>(), Read<double>(), 0};
        AddNode(vehicles, {at.x - WARM_UP_S * velocity.x, at.y - WARM_UP_S * velocity.y, at.z}, velocity);
    }

    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(powerDbm));
    Config::SetDefault("ns3::LteUePhy::NoiseFigure", DoubleValue(noiseFigureDb));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(160)); // The default admits 40 vehicles a cell.
    auto lte = CreateObject<LteHelper>();
    lte->SetSchedulerType("ns3::PfFfMacScheduler");
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(blocks));
    lte->SetEnbAntennaModelAttribute("Gain", DoubleValue(gainDb));
    lte->SetPathlossModelType(ThreeGppRmaPropagationLossModel::GetTypeId());
    lte->SetPathlossModelAttribute("ChannelConditionModel", PointerValue(CreateObject<AlwaysLosChannelConditionModel>()));
    lte->SetPathlossModelAttribute("ShadowingEnabled", BooleanValue(false));
    auto senders = lte->InstallEnbDevice(stations), receivers = lte->InstallUeDevice(vehicles);
    // Installing has set the frequency of an LTE band, and none of those is the one that is wanted.
    auto loss = lte->GetDownlinkSpectrumChannel()->GetPropagationLossModel();
    loss->SetAttribute("Frequency", DoubleValue(carrierGhz * 1e9));
    for (unsigned vehicle = 0; vehicle < vehicles.GetN(); vehicle++)
    {
        lte->Attach(receivers.Get(vehicle), senders.Get(stationOf[vehicle]));
    }
    // With no core network, a bearer always has data to send.
    lte->ActivateDataRadioBearer(receivers, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
    Simulator::Stop(Seconds(WARM_UP_S));
    Simulator::Run();

    std::vector<uint64_t> bits(vehicles.GetN());
    for (unsigned vehicle = 0; vehicle < vehicles.GetN(); vehicle++)
    {
        // This fails for a vehicle that has not connected.
        Config::ConnectWithoutContext("/NodeList/" + std::to_string(vehicles.Get(vehicle)->GetId()) +
                                          "/DeviceList/*/LteUeRrc/DataRadioBearerMap/*/LteRlc/RxPDU",
                                      MakeBoundCallback(&Count, &bits[vehicle]));
    }
    const auto started = std::clock();
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
    std::cout << double(std::clock() - started) / CLOCKS_PER_SEC << "\n";
    for (auto own : bits)
    {
        std::cout << own << "\n";
    }
    Simulator::Destroy();
}
