function size_amplifier(address, name)
    %SIZE_AMPLIFIER Sizes the amplifier of ../amplifier.toml: size_amplifier('http://127.0.0.1:50052', 'amplifier')
    session = trimpot.Session(address, name);
    session.run(@simulate);
    best = session.best();
    for k = 1:numel(best)
        fprintf('trial %d: power %g\n', best(k).id, best(k).metrics('power'));
    end
end

% Put your simulator here.
function metrics = simulate(trial, corner)
    bias = trial.params('bias');
    r_load = trial.params('load');
    conditions = trial.corners(corner);
    if bias * r_load > conditions('vdd')
        error('trimpot:failure', 'no operating point');
    end
    gm = bias * (16 + 4 * strcmp(trial.params('device'), 'lvt'));
    metrics = struct('gain', gm * r_load, 'power', bias * conditions('vdd'));
end
