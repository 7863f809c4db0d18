% Sends frames to `photoncal live` from MATLAB, through its Java, and reads the last result.
% The camera is simulated, with a gain of 2.
command = javaObject('java.util.ArrayList');
for word = strsplit('photoncal live --shape 256,192 --dtype uint16')  % columns first, as MATLAB stores them
    command.add(word{1});
end
builder = javaObject('java.lang.ProcessBuilder', command);
builder.redirectError(javaObject('java.io.File', 'photoncal.log'));
process = builder.start();
pipe = process.getOutputStream();
lines = javaObject('java.io.BufferedReader', javaObject('java.io.InputStreamReader', process.getInputStream()));

light = 20 + 800 * (sin((1:192)' / 60) * sin((1:256) / 80)) .^ 2;
for number = 1:20
    frame = uint16(100 + 2 * (light + sqrt(light) .* randn(192, 256)));  % or getsnapshot(camera)
    pipe.write(typecast(frame(:), 'int8'));
    pipe.flush();
    while lines.ready()
        result = jsondecode(char(lines.readLine()));
    end
end

pipe.close();
line = lines.readLine();
while ~isempty(line)
    result = jsondecode(char(line));
    line = lines.readLine();
end
fprintf('gain %.3f from %d frames\n', result.gain, result.frames);
