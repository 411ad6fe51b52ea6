// LTE in ns-3, with full buffers and proportional fair scheduling. benchmarks/ns3_lte.py builds and runs it.
//
// It reads, with white space between the words:
//   seconds fading_trace (a file's name, or "none")
//   blocks power_dbm antenna_gain_db noise_figure_db carrier_ghz
//   is_uplink, and if it is 1: vehicle_power_dbm target_dbm compensation station_noise_figure_db
//   the number of stations, and for each: x y z is_sector azimuth_deg tilt_deg
//   the number of vehicles, and for each: station x y z vx vy
// It prints the processor seconds that the measured time took, and then a line for each vehicle:
//   bits mean_sinr_db first_tries failed_first_tries
// In the uplink, the SINR is that of the blocks which the vehicle used.

#include <ns3/antenna-module.h>
#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/propagation-module.h>
#include <ns3/spectrum-channel.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <ctime>
#include <iostream>
#include <map>
#include <optional>
#include <string>
#include <vector>

using namespace ns3;

// Vehicles connect in this time, and the scheduler's means settle. They reach their given places at its end.
constexpr double WARM_UP_S = 0.5;
// ns-3's default admits only 40 vehicles to a cell.
constexpr unsigned SOUNDING_PERIOD_MS = 160;

// The element of 3GPP TR 38.901, table 7.3-1, in a column that is tilted electrically.
// It adds up the elements' fields, where cosim uses a closed form, so that each checks the other.
class SectorAntenna : public AntennaModel
{
  public:
    // The azimuth is clockwise from north, and the tilt is downwards.
    SectorAntenna(double gainDb, double azimuthDeg, double tiltDeg)
        : m_gainDb(gainDb),
          m_azimuthDeg(azimuthDeg),
          m_tiltDeg(tiltDeg)
    {
    }

    double GetGainDb(Angles towards) override
    {
        // ns-3 counts its azimuth anticlockwise from east, and its inclination from the zenith.
        const double bearingDeg = 90 - RadiansToDegrees(towards.GetAzimuth());
        const double sidewaysDeg = std::remainder(bearingDeg - m_azimuthDeg, 360);
        const double downwardsDeg = RadiansToDegrees(towards.GetInclination()) - 90;
        return m_gainDb + ElementDb(sidewaysDeg, downwardsDeg) + ColumnDb(downwardsDeg);
    }

  private:
    static constexpr double BEAM_WIDTH_DEG = 65;
    static constexpr double MOST_ATTENUATION_DB = 30;
    static constexpr int ELEMENTS = 10; // They are half a wavelength apart.

    static double ElementDb(double sidewaysDeg, double downwardsDeg)
    {
        const double offAxis = std::hypot(sidewaysDeg, downwardsDeg) / BEAM_WIDTH_DEG;
        return -std::min(12 * offAxis * offAxis, MOST_ATTENUATION_DB);
    }

    double ColumnDb(double downwardsDeg) const
    {
        const double stepRad = M_PI * (std::sin(DegreesToRadians(downwardsDeg)) - std::sin(DegreesToRadians(m_tiltDeg)));
        std::complex<double> field = 0;
        for (int element = 0; element < ELEMENTS; element++)
        {
            field += std::polar(1.0, element * stepRad);
        }
        return 10 * std::log10(std::norm(field) / ELEMENTS);
    }

    double m_gainDb;
    double m_azimuthDeg;
    double m_tiltDeg;
};

// What one vehicle receives or sends in the measured time.
struct Meter
{
    uint64_t bits = 0;
    double sinrSumDb = 0;
    unsigned sinrCount = 0;
    unsigned firstTries = 0;
    unsigned failedFirstTries = 0;

    void OnPacket(uint16_t /* rnti */, uint8_t /* channel */, uint32_t bytes, uint64_t /* delay */)
    {
        bits += 8 * bytes;
    }

    // The SINR of the data channel in one subframe, as a mean over the blocks.
    void OnSinr(const SpectrumValue& sinr)
    {
        sinrSumDb += 10 * std::log10(Sum(sinr) / sinr.GetValuesN());
        sinrCount++;
    }

    void OnTransportBlock(PhyReceptionStatParameters block)
    {
        if (block.m_rv != 0) // It is a retransmission.
        {
            return;
        }
        firstTries++;
        if (!block.m_correctness)
        {
            failedFirstTries++;
        }
    }
};

// Sorts what one station receives by the vehicle that sent it.
struct StationMeter
{
    struct Grant
    {
        uint16_t rnti;
        std::vector<int> blocks;
    };

    std::map<uint16_t, Meter*> ofRnti;
    std::vector<Grant> onAir;

    // A vehicle starts to send a subframe. Its data has power only in the blocks that it was granted.
    void OnSending(uint16_t rnti, Ptr<SpectrumValue> power)
    {
        Grant grant{rnti, {}};
        for (unsigned block = 0; block < power->GetValuesN(); block++)
        {
            if ((*power)[block] > 0)
            {
                grant.blocks.push_back(block);
            }
        }
        if (!grant.blocks.empty() && grant.blocks.size() < power->GetValuesN()) // Sounding uses the whole band.
        {
            onAir.push_back(grant);
        }
    }

    void OnSinr(const SpectrumValue& sinr)
    {
        for (const auto& grant : onAir)
        {
            double sum = 0;
            for (int block : grant.blocks)
            {
                sum += sinr[block];
            }
            if (sum > 0)
            {
                ofRnti.at(grant.rnti)->sinrSumDb += 10 * std::log10(sum / grant.blocks.size());
                ofRnti.at(grant.rnti)->sinrCount++;
            }
        }
        onAir.clear();
    }

    void OnTransportBlock(PhyReceptionStatParameters block)
    {
        ofRnti.at(block.m_rnti)->OnTransportBlock(block);
    }
};

struct Uplink
{
    double powerDbm;
    int targetDbm;
    double compensation;
    double noiseFigureDb;
};

struct Setup
{
    double seconds;
    std::string fadingTrace;
    unsigned blocks;
    double powerDbm;
    double gainDb;
    double noiseFigureDb;
    double carrierGhz;
    std::optional<Uplink> uplink;
    NodeContainer stations;
    std::vector<Ptr<AntennaModel>> antennas;
    NodeContainer vehicles;
    std::vector<unsigned> stationOf;
};

template <typename T>
T Read()
{
    T value;
    NS_ABORT_MSG_UNLESS(std::cin >> value, "the input ends early");
    return value;
}

Vector ReadPosition()
{
    Vector position;
    position.x = Read<double>();
    position.y = Read<double>();
    position.z = Read<double>();
    return position;
}

Ptr<AntennaModel> ReadAntenna(double gainDb)
{
    const auto isSector = Read<bool>();
    const auto azimuthDeg = Read<double>();
    const auto tiltDeg = Read<double>();
    if (isSector)
    {
        return CreateObject<SectorAntenna>(gainDb, azimuthDeg, tiltDeg);
    }
    return CreateObjectWithAttributes<IsotropicAntennaModel>("Gain", DoubleValue(gainDb));
}

Ptr<Node> MakeNode(Vector position, Vector velocity)
{
    auto motion = CreateObject<ConstantVelocityMobilityModel>();
    motion->SetPosition(position);
    motion->SetVelocity(velocity);
    auto node = CreateObject<Node>();
    node->AggregateObject(motion);
    return node;
}

Ptr<Node> ReadVehicle()
{
    Vector position = ReadPosition();
    Vector velocity;
    velocity.x = Read<double>();
    velocity.y = Read<double>();
    position.x -= WARM_UP_S * velocity.x;
    position.y -= WARM_UP_S * velocity.y;
    return MakeNode(position, velocity);
}

Setup ReadSetup()
{
    Setup setup;
    setup.seconds = Read<double>();
    setup.fadingTrace = Read<std::string>();
    setup.blocks = Read<unsigned>();
    setup.powerDbm = Read<double>();
    setup.gainDb = Read<double>();
    setup.noiseFigureDb = Read<double>();
    setup.carrierGhz = Read<double>();
    if (Read<bool>())
    {
        setup.uplink = Uplink{Read<double>(), Read<int>(), Read<double>(), Read<double>()};
    }
    for (auto left = Read<unsigned>(); left > 0; left--)
    {
        setup.stations.Add(MakeNode(ReadPosition(), Vector()));
        setup.antennas.push_back(ReadAntenna(setup.gainDb));
    }
    for (auto left = Read<unsigned>(); left > 0; left--)
    {
        setup.stationOf.push_back(Read<unsigned>());
        setup.vehicles.Add(ReadVehicle());
    }
    return setup;
}

void SetUplinkDefaults(const Uplink& uplink)
{
    Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(true));
    Config::SetDefault("ns3::LteUePowerControl::ClosedLoop", BooleanValue(false));
    Config::SetDefault("ns3::LteUePowerControl::Pcmax", DoubleValue(uplink.powerDbm));
    Config::SetDefault("ns3::LteUePowerControl::PoNominalPusch", IntegerValue(uplink.targetDbm));
    Config::SetDefault("ns3::LteUePowerControl::Alpha", DoubleValue(uplink.compensation));
    Config::SetDefault("ns3::LteEnbPhy::NoiseFigure", DoubleValue(uplink.noiseFigureDb));
}

Ptr<LteHelper> MakeHelper(const Setup& setup)
{
    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(setup.powerDbm));
    Config::SetDefault("ns3::LteUePhy::NoiseFigure", DoubleValue(setup.noiseFigureDb));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(SOUNDING_PERIOD_MS));
    if (setup.uplink)
    {
        SetUplinkDefaults(*setup.uplink);
    }
    auto lte = CreateObject<LteHelper>();
    if (setup.uplink)
    {
        lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(setup.blocks));
    }
    lte->SetSchedulerType("ns3::PfFfMacScheduler");
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(setup.blocks));
    lte->SetPathlossModelType(ThreeGppRmaPropagationLossModel::GetTypeId());
    lte->SetPathlossModelAttribute("ChannelConditionModel", PointerValue(CreateObject<AlwaysLosChannelConditionModel>()));
    lte->SetPathlossModelAttribute("ShadowingEnabled", BooleanValue(false));
    if (setup.fadingTrace != "none")
    {
        lte->SetFadingModel("ns3::TraceFadingLossModel");
        lte->SetFadingModelAttribute("TraceFilename", StringValue(setup.fadingTrace));
        lte->SetFadingModelAttribute("RbNum", UintegerValue(setup.blocks));
    }
    return lte;
}

// Give every node its radio, and attach each vehicle to its station for good. Returns the vehicles' devices.
NetDeviceContainer Install(Ptr<LteHelper> lte, const Setup& setup)
{
    auto senders = lte->InstallEnbDevice(setup.stations);
    auto receivers = lte->InstallUeDevice(setup.vehicles);
    for (unsigned station = 0; station < senders.GetN(); station++)
    {
        auto phy = DynamicCast<LteEnbNetDevice>(senders.Get(station))->GetPhy();
        phy->GetDlSpectrumPhy()->SetAntenna(setup.antennas[station]);
        phy->GetUlSpectrumPhy()->SetAntenna(setup.antennas[station]);
    }
    // Installing has set the frequency of an LTE band, and none of those is the one that is wanted.
    auto loss = lte->GetDownlinkSpectrumChannel()->GetPropagationLossModel();
    loss->SetAttribute("Frequency", DoubleValue(setup.carrierGhz * 1e9));
    if (setup.uplink)
    {
        auto uplinkLoss = lte->GetUplinkSpectrumChannel()->GetPropagationLossModel();
        uplinkLoss->SetAttribute("Frequency", DoubleValue(setup.carrierGhz * 1e9));
    }
    for (unsigned vehicle = 0; vehicle < receivers.GetN(); vehicle++)
    {
        lte->Attach(receivers.Get(vehicle), senders.Get(setup.stationOf[vehicle]));
    }
    // With no core network, a bearer always has data to send.
    lte->ActivateDataRadioBearer(receivers, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
    return receivers;
}

// Start counting what a vehicle receives. This fails if it has not connected.
void Connect(Ptr<NetDevice> receiver, Meter* meter)
{
    const auto node = "/NodeList/" + std::to_string(receiver->GetNode()->GetId());
    Config::ConnectWithoutContext(node + "/DeviceList/*/LteUeRrc/DataRadioBearerMap/*/LteRlc/RxPDU",
                                  MakeCallback(&Meter::OnPacket, meter));
    auto phy = DynamicCast<LteUeNetDevice>(receiver)->GetPhy()->GetDlSpectrumPhy();
    phy->TraceConnectWithoutContext("DlPhyReception", MakeCallback(&Meter::OnTransportBlock, meter));
    auto sinr = Create<LteChunkProcessor>();
    sinr->AddCallback(MakeCallback(&Meter::OnSinr, meter));
    phy->AddDataSinrChunkProcessor(sinr);
}

// Start counting what a station receives from one of its vehicles.
void ConnectSender(Ptr<NetDevice> sender, Ptr<Node> station, Meter* meter, StationMeter* stationMeter)
{
    auto vehicle = DynamicCast<LteUeNetDevice>(sender);
    const auto rnti = vehicle->GetRrc()->GetRnti();
    stationMeter->ofRnti[rnti] = meter;
    const auto bearers = "/NodeList/" + std::to_string(station->GetId()) + "/DeviceList/*/LteEnbRrc/UeMap/" +
                         std::to_string(rnti) + "/DataRadioBearerMap/*";
    Config::ConnectWithoutContext(bearers + "/LteRlc/RxPDU", MakeCallback(&Meter::OnPacket, meter));
    vehicle->GetPhy()->TraceConnectWithoutContext("ReportPowerSpectralDensity",
                                                  MakeCallback(&StationMeter::OnSending, stationMeter));
}

void ConnectStation(Ptr<Node> station, StationMeter* meter)
{
    auto phy = DynamicCast<LteEnbNetDevice>(station->GetDevice(0))->GetPhy()->GetUlSpectrumPhy();
    phy->TraceConnectWithoutContext("UlPhyReception", MakeCallback(&StationMeter::OnTransportBlock, meter));
    auto sinr = Create<LteChunkProcessor>();
    sinr->AddCallback(MakeCallback(&StationMeter::OnSinr, meter));
    phy->AddDataSinrChunkProcessor(sinr);
}

void RunFor(double seconds)
{
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
}

int main()
{
    const Setup setup = ReadSetup();
    auto lte = MakeHelper(setup);
    auto receivers = Install(lte, setup);
    RunFor(WARM_UP_S);

    std::vector<Meter> meters(receivers.GetN());
    std::vector<StationMeter> stationMeters(setup.stations.GetN());
    for (unsigned vehicle = 0; vehicle < receivers.GetN(); vehicle++)
    {
        const auto station = setup.stationOf[vehicle];
        if (setup.uplink)
        {
            ConnectSender(receivers.Get(vehicle), setup.stations.Get(station), &meters[vehicle], &stationMeters[station]);
        }
        else
        {
            Connect(receivers.Get(vehicle), &meters[vehicle]);
        }
    }
    for (unsigned station = 0; setup.uplink && station < setup.stations.GetN(); station++)
    {
        ConnectStation(setup.stations.Get(station), &stationMeters[station]);
    }
    const auto started = std::clock();
    RunFor(setup.seconds);

    std::cout << double(std::clock() - started) / CLOCKS_PER_SEC << "\n";
    for (const auto& meter : meters)
    {
        const double meanSinrDb = meter.sinrSumDb / meter.sinrCount;
        std::cout << meter.bits << " " << meanSinrDb << " " << meter.firstTries << " " << meter.failedFirstTries << "\n";
    }
    Simulator::Destroy();
}
