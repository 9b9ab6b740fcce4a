function driver(address, name, mode, lease, patience)
    % As driver.py.
    session = trimpot.Session(address, name, 'Lease', str2double(lease), 'Patience', str2double(patience));
    if strcmp(mode, 'run')
        session.run(@simulate);
        for best = session.best()
            fprintf('%d %.17g %d\n', best.id, best.metrics('literal'), best.params('n'));
        end
        return
    end
    session.release(ask(session));
    session.fail(ask(session), '');
    last = ask(session);
    ask(session);
    corners = containers.Map();
    for corner = keys(last.corners)
        corners(corner{1}) = simulate(last, corner{1});
    end
    session.tell(last, corners);
    ask(session);
end

function metrics = simulate(trial, corner)
    conditions = trial.corners(corner);
    device = trial.params('device');
    if strcmp(device, 'no licence'), error('no licence'); end
    if strcmp(device, conditions('diverges'))
        error('trimpot:failure', '%s', [conditions('why'), getenv('LOG_TAIL')]);
    end
    metrics = containers.Map({device, trial.fidelity, 'literal', 'nan', 'inf'}, ...
        {1, trial.settings('tstop'), trial.params('µ😀'), NaN, -Inf});
    for name = setdiff(keys(trial.params), {'device'})
        metrics(name{1}) = trial.params(name{1}) * conditions('scale');
    end
end

function trials = ask(session)
    [trials, done] = session.ask();
    fprintf('%d %d\n', numel(trials), done);
end
