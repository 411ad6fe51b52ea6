<additional>
    <poly id="b00" type="building" color="gray" fill="1" shape="10,10 423,10 423,240 10,240"><param key="height" value="20"/></poly>
    <poly id="b01" type="building" color="gray" fill="1" shape="10,260 423,260 423,490 10,490"><param key="height" value="20"/></poly>
    <poly id="b02" type="building" color="gray" fill="1" shape="10,510 423,510 423,740 10,740"><param key="height" value="20"/></poly>
    <poly id="b10" type="building" color="gray" fill="1" shape="443,10 856,10 856,240 443,240"><param key="height" value="20"/></poly>
    <poly id="b11" type="building" color="gray" fill="1" shape="443,260 856,260 856,490 443,490"><param key="height" value="20"/></poly>
    <poly id="b12" type="building" color="gray" fill="1" shape="443,510 856,510 856,740 443,740"><param key="height" value="20"/></poly>
    <poly id="b20" type="building" color="gray" fill="1" shape="876,10 1289,10 1289,240 876,240"><param key="height" value="20"/></poly>
    <poly id="b21" type="building" color="gray" fill="1" shape="876,260 1289,260 1289,490 876,490"><param key="height" value="20"/></poly>
    <poly id="b22" type="building" color="gray" fill="1" shape="876,510 1289,510 1289,740 876,740"><param key="height" value="20"/></poly>
</additional>
